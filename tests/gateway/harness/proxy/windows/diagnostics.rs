//! Windows' result codes and texts.
//!
//! The DSID in each text is a place in Windows' source, and varies by build.

use crate::harness::proxy::message::{BIND, MODIFY, Message};

/// A result code and its diagnostic.
pub type Refusal = (u32, String);

pub fn password_against_policy() -> Refusal {
    refusal(
        53,
        "0000052D: SvcErr: DSID-031A12D2, problem 5003 (WILL_NOT_PERFORM), data 0",
    )
}

pub fn invalid_account_name() -> Refusal {
    refusal(
        80,
        "00000523: SysErr: DSID-031A1242, problem 22 (Invalid argument), data 0",
    )
}

pub fn too_many_values() -> Refusal {
    refusal(
        11,
        "00002024: SvcErr: DSID-02050BBD, problem 5008 (ADMIN_LIMIT_EXCEEDED), data -1026",
    )
}

/// Refuses a value that is too long. `attribute` is Windows' id and the name, such as `4 (sn)`.
pub fn too_long(attribute: &str, characters: usize) -> Refusal {
    let detail = format!("Att {attribute}:len {}", characters * 2);
    attribute_error(19, "00002082", "1005 (CONSTRAINT_ATT_TYPE)", &detail)
}

/// What Windows would have said in place of Samba's final reply, where that is known.
pub fn translate(request: &Message, result: &Message) -> Option<Refusal> {
    if request.body.tag == BIND {
        return None;
    }

    let matched_dn = result.body.children[1].text();
    let diagnostic = result.body.children[2].text().to_lowercase();
    let is_in_use =
        |attribute| diagnostic.contains(attribute) && diagnostic.contains("already in use");
    let is_modify = request.body.tag == MODIFY;
    let exists = |error: &str| {
        refusal(
            68,
            &format!("{error}: UpdErr: DSID-031A11E2, problem 6005 (ENTRY_EXISTS), data 0"),
        )
    };

    Some(match result.code() {
        19 if diagnostic.starts_with("0000052d") => password_against_policy(),
        19 | 68 if is_in_use("userprincipalname") => {
            let detail = "Att 90290 (userPrincipalName)";
            attribute_error(19, "000021C8", "1005 (CONSTRAINT_ATT_TYPE)", detail)
        }
        19 | 68 if is_in_use("samaccountname") => exists("00000524"),
        68 if is_modify => exists("00000562"),
        68 => exists("00002071"),
        53 if is_modify && diagnostic.contains("attribute member ") => refusal(
            53,
            "00000561: SvcErr: DSID-031A1254, problem 5003 (WILL_NOT_PERFORM), data 0",
        ),
        32 => {
            let text = "0000208D: NameErr: DSID-0310028C, problem 2001 (NO_OBJECT), data 0";
            refusal(32, &format!("{text}, best match of:\n\t'{matched_dn}'"))
        }
        50 => refusal(
            50,
            "00002098: SecErr: DSID-03150F94, problem 4003 (INSUFF_ACCESS_RIGHTS), data 0",
        ),
        67 => refusal(
            67,
            "000020B1: UpdErr: DSID-030F1357, problem 6004 (CANT_ON_RDN), data 0",
        ),
        _ => return None,
    })
}

fn attribute_error(code: u32, error: &str, problem: &str, detail: &str) -> Refusal {
    let item = format!("{error}: DSID-03200BBA, problem {problem}, data 0, {detail}");
    refusal(
        code,
        &format!("{error}: AtrErr: DSID-03200BBA, #1:\n\t0: {item}"),
    )
}

/// Ends the text as Windows does, with a newline and the NUL of its C string.
fn refusal(code: u32, text: &str) -> Refusal {
    (code, format!("{text}\n\0"))
}
