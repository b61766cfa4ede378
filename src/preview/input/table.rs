//! Reads a table of users as an identity provider exports it, or as Excel saves it.

use serde_json::{Value, json};

use super::columns::Column;
use super::item::Item;
use crate::scim::normalize::Skipped;
use crate::scim::{Resource, ResourceType, patch};

const DELIMITERS: [u8; 4] = *b",;\t|";
const MAX_LINES_ABOVE_HEADER: usize = 50;
const MAX_COLUMNS: usize = 1000;

/// The row that names the columns.
struct Header {
    /// How many lines stand above it.
    position: usize,
    delimiter: u8,
    names: Vec<String>,
    columns: Vec<Column>,
}

/// Returns one item for each row that is not empty.
pub fn read(
    text: &str,
    users: &ResourceType,
    skipped_columns: &mut Vec<String>,
) -> Result<Vec<Item>, String> {
    let header = find_header(text, users).ok_or_else(|| {
        format!(
            "None of the first {MAX_LINES_ABOVE_HEADER} lines is a header of at most {MAX_COLUMNS} \
             columns with userPrincipalName, login or userName among them."
        )
    })?;
    for (name, column) in header.names.iter().zip(&header.columns) {
        if *column == Column::Skipped && !name.is_empty() {
            skipped_columns.push(name.clone());
        }
    }

    let lines_above = header.position + 1;
    let rows = text.splitn(lines_above + 1, '\n').nth(lines_above);
    let rows = rows.unwrap_or_default();

    let mut items = Vec::new();
    for record in reader(rows, header.delimiter).into_records() {
        let record = record.map_err(|error| format!("The table cannot be read: {error}."))?;
        let row = lines_above + line_of(&record, rows);
        let cells = cells_of(&record);
        if cells.iter().all(String::is_empty) || cells == header.names {
            continue;
        }
        if has_swallowed_rows(&record, &header) {
            return Err(format!(
                "Line {row} opens a quotation mark that it does not close."
            ));
        }
        items.push(item(&header, &cells, row, users));
    }
    Ok(items)
}

/// The line and the delimiter that give the most known columns, `userName` among them.
fn find_header(text: &str, users: &ResourceType) -> Option<Header> {
    let mut best: Option<(usize, Header)> = None;
    for (position, line) in text.lines().take(MAX_LINES_ABOVE_HEADER).enumerate() {
        for delimiter in DELIMITERS {
            let record = reader(line, delimiter).into_records().next();
            let Some(Ok(record)) = record else { continue };
            if record.len() > MAX_COLUMNS {
                continue;
            }

            let names = cells_of(&record);
            let columns = Column::all(&names, users);
            let known = columns
                .iter()
                .filter(|column| **column != Column::Skipped)
                .count();
            let is_better = best.as_ref().is_none_or(|(most, _)| known > *most);
            if is_better && columns.iter().any(Column::is_user_name) {
                best = Some((
                    known,
                    Header {
                        position,
                        delimiter,
                        names,
                        columns,
                    },
                ));
            }
        }
    }
    best.map(|(_, header)| header)
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

/// A record's position is that of the blank lines before it.
fn line_of(record: &csv::StringRecord, rows: &str) -> usize {
    let Some(position) = record.position() else {
        return 0;
    };
    let from_there = rows.bytes().skip(position.byte() as usize);
    position.line() as usize + from_there.take_while(|byte| *byte == b'\n').count()
}

/// Excel writes `="007"` to keep zeros, and exports put `'` before what would be a formula.
fn cells_of(record: &csv::StringRecord) -> Vec<String> {
    let plain = |cell: &str| {
        let cell = cell.trim().trim_start_matches('\u{feff}');
        let in_formula = cell
            .strip_prefix("=\"")
            .and_then(|rest| rest.strip_suffix('"'));
        let guarded = cell
            .strip_prefix('\'')
            .filter(|rest| rest.starts_with(['=', '+', '-', '@']));
        in_formula.or(guarded).unwrap_or(cell).to_owned()
    };
    record.iter().map(plain).collect()
}

/// Whether a cell holds whole rows, which would otherwise go unnoticed.
fn has_swallowed_rows(record: &csv::StringRecord, header: &Header) -> bool {
    let is_whole_row = |line: &str| {
        let delimiters = line
            .bytes()
            .filter(|byte| *byte == header.delimiter)
            .count();
        delimiters + 1 >= header.columns.len()
    };
    record.iter().any(|cell| {
        let is_row_cut_short = record.len() < header.columns.len() && cell.contains('\n');
        is_row_cut_short || cell.lines().skip(1).any(is_whole_row)
    })
}

fn item(header: &Header, cells: &[String], row: usize, users: &ResourceType) -> Item {
    let cell_where = |is_wanted: fn(&Column) -> bool| {
        let position = header.columns.iter().position(is_wanted)?;
        cells.get(position).filter(|cell| !cell.is_empty()).cloned()
    };
    Item {
        type_name: users.name.clone(),
        row,
        name: cell_where(Column::is_user_name).unwrap_or_default(),
        aliases: Vec::from_iter(cell_where(|column| *column == Column::Id)),
        body: resource(&header.columns, cells, users),
    }
}

fn resource(columns: &[Column], cells: &[String], users: &ResourceType) -> Result<Value, String> {
    if cells
        .iter()
        .skip(columns.len())
        .any(|cell| !cell.is_empty())
    {
        return Err(format!(
            "The row has {} cells, and the header has {}. Put quotation marks around a value \
             that holds the delimiter.",
            cells.len(),
            columns.len()
        ));
    }

    let mut operations = Vec::new();
    for (column, cell) in columns.iter().zip(cells) {
        operations.extend(column.operation(cell)?);
    }
    let mut resource = Resource::new();
    if !operations.is_empty() {
        let body = json!({ "Operations": operations });
        patch::parse(users, &body, &mut Skipped::default())
            .and_then(|operations| patch::apply_all(&operations, &mut resource))
            .map_err(|error| error.detail)?;
    }
    Ok(resource.into())
}
