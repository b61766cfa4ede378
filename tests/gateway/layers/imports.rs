//! Finds the files whose items each source file uses.
//!
//! A path counts for the file that defines the item, whichever modules re-export it. `mod` and
//! `pub use` lines are not imports, and neither is anything under `#[cfg(test)]`.

use std::collections::{BTreeMap, BTreeSet};

use super::tokens::{is_word, item_length, tokenize};

/// Stops the search at `use name::name`, which seems to refer to itself when `name` is a crate.
const MAX_RE_EXPORTS: usize = 16;

/// For each file, relative to src/, the other files that it imports.
pub type Imports = BTreeMap<String, BTreeSet<String>>;

/// The modules of a crate, by their path from its root.
pub struct Sources(BTreeMap<Segments, Module>);

/// A path such as `super::value::take`, split at each `::`.
type Segments = Vec<String>;

#[derive(Default)]
struct Module {
    file: String,
    /// The path behind each name that a `use` brings in.
    aliases: BTreeMap<String, Segments>,
    /// The paths that the module's code mentions.
    mentions: Vec<Segments>,
}

impl Sources {
    /// Parses lib.rs and every module below it. `read` returns the text of a file.
    pub fn parse(read: &dyn Fn(&str) -> String) -> Self {
        let mut sources = Self(BTreeMap::new());
        sources.add_file(Vec::new(), "lib.rs", read);
        sources
    }

    pub fn imports(&self) -> Imports {
        let mut imports = Imports::new();
        for (path, module) in &self.0 {
            let imported = imports.entry(module.file.clone()).or_default();
            for mention in &module.mentions {
                if let Some(owner) = self.resolve(path, mention, MAX_RE_EXPORTS)
                    && owner.file != module.file
                {
                    imported.insert(owner.file.clone());
                }
            }
        }
        imports
    }

    fn add_file(&mut self, path: Segments, file: &str, read: &dyn Fn(&str) -> String) {
        self.add_module(path, file, &tokenize(&read(file)), read);
    }

    fn add_module<'t>(
        &mut self,
        path: Segments,
        file: &str,
        mut tokens: &'t [&'t str],
        read: &dyn Fn(&str) -> String,
    ) {
        let mut module = Module {
            file: file.to_owned(),
            ..Module::default()
        };

        loop {
            tokens = match tokens {
                [] => break,
                ["#", "[", "cfg", "(", "test", ")", "]", rest @ ..] => &rest[item_length(rest)..],
                ["mod", name, ";", rest @ ..] => {
                    let child = appended(&path, name);
                    let child_file = format!("{}.rs", child.join("/"));
                    self.add_file(child, &child_file, read);
                    rest
                }
                ["mod", name, rest @ ..] => {
                    let (body, rest) = rest.split_at(item_length(rest));
                    self.add_module(appended(&path, name), file, body, read);
                    rest
                }
                ["pub", "use", rest @ ..] | ["pub", "(", _, ")", "use", rest @ ..] => {
                    module.read_use(&[], rest, true)
                }
                ["use", rest @ ..] if rest[0] != "<" => module.read_use(&[], rest, false),
                // The name of a method, or of a function that is being defined, is not a path.
                ["fn", _, rest @ ..] | [".", _, "(", rest @ ..] => rest,
                [first, ..] if is_word(first) => module.read_path(tokens),
                [_, rest @ ..] => rest,
            };
        }
        self.0.insert(path, module);
    }

    /// The module that defines the item which `mention` names when it is written in `start`.
    /// `None` if it names a module, a local item or something from another crate.
    fn resolve(&self, start: &[String], mention: &[String], hops_left: usize) -> Option<&Module> {
        let mut path = start.to_vec();
        for (position, segment) in mention.iter().enumerate() {
            let module = &self.0[&path];
            let rest = &mention[position + 1..];
            let child = appended(&path, segment);
            let is_child = self.0.contains_key(&child);
            let alias = module.aliases.get(segment);

            if segment == "crate" {
                path.clear();
            } else if segment == "super" {
                path.pop();
            } else if segment == "self" {
                continue;
            } else if is_child && (!rest.is_empty() || alias.is_none()) {
                // A module and a re-exported function may share a name. The function ends a path.
                path = child;
            } else if let Some(alias) = alias {
                let expanded = [alias, rest].concat();
                return self.resolve(&path, &expanded, hops_left.checked_sub(1)?);
            } else if position == 0 {
                return None;
            } else {
                return Some(module);
            }
        }
        None
    }
}

impl Module {
    /// Reads one tree of a `use` below `prefix`, and returns the tokens after it.
    fn read_use<'t>(
        &mut self,
        prefix: &[String],
        tokens: &'t [&'t str],
        is_re_export: bool,
    ) -> &'t [&'t str] {
        let (original, rename, rest) = match tokens {
            ["::", rest @ ..] => return self.read_use(prefix, rest, is_re_export),
            ["{", group @ ..] => {
                let mut rest = group;
                while rest[0] != "}" {
                    rest = self.read_use(prefix, rest, is_re_export);
                    rest = rest.strip_prefix(&[","]).unwrap_or(rest);
                }
                return &rest[1..];
            }
            [segment, "::", rest @ ..] => {
                return self.read_use(&appended(prefix, segment), rest, is_re_export);
            }
            [original, "as", rename, rest @ ..] => (*original, Some(*rename), rest),
            [original, rest @ ..] => (*original, None, rest),
            [] => panic!("{} ends inside a `use`.", self.file),
        };

        let path = if original == "self" {
            prefix.to_vec()
        } else {
            appended(prefix, original)
        };
        if is_re_export {
            assert_ne!(
                original, "*",
                "List the names that {} re-exports.",
                self.file
            );
        } else {
            self.mentions.push(path.clone());
        }

        let name = rename.unwrap_or(path.last().unwrap()).to_owned();
        self.aliases.insert(name, path);
        rest
    }

    /// Reads a path in code, and returns the tokens after it.
    fn read_path<'t>(&mut self, tokens: &'t [&'t str]) -> &'t [&'t str] {
        let mut path = vec![tokens[0].to_owned()];
        let mut rest = &tokens[1..];
        while let ["::", segment, after @ ..] = rest
            && is_word(segment)
        {
            path.push((*segment).to_owned());
            rest = after;
        }

        // A single lowercase word that is not called may be a variable with a re-export's name.
        let is_call = rest.first() == Some(&"(");
        if path.len() > 1 || path[0].starts_with(char::is_uppercase) || is_call {
            self.mentions.push(path);
        }
        rest
    }
}

fn appended(path: &[String], segment: &str) -> Segments {
    let mut path = path.to_vec();
    path.push(segment.to_owned());
    path
}
