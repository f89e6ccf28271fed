//! A TOML table that knows its place in the problem file, for errors.

use toml::Value;

use super::entry::Entry;
use super::inputs::Inputs;
use super::wording::{closest, excerpt, list};
use crate::error::{Result, refuse};

pub(crate) struct Table<'a> {
    /// `solver` or `source[2]`; empty at the top level.
    pub key: String,
    /// None for a table that the file leaves out.
    pub entries: Option<&'a toml::Table>,
    pub inputs: &'a Inputs,
}

impl<'a> Table<'a> {
    /// Refuses any key but `known`. Call it first: a misspelt key explains a missing one.
    pub fn allow(&self, known: &[&str]) -> Result<()> {
        let mut names = self.entries.into_iter().flat_map(toml::Table::keys);
        let Some(name) = names.find(|name| !known.contains(&name.as_str())) else {
            return Ok(());
        };
        let key = self.key_of(&excerpt(name));
        match closest(name, known) {
            Some(near) => refuse!("unknown key `{key}`; did you mean `{}`?", self.key_of(near)),
            None => refuse!("unknown key `{key}`; expected {}", list(known)),
        }
    }

    pub fn get(&self, name: &str) -> Option<Entry<'a>> {
        Some(Entry {
            value: self.entries?.get(name)?,
            key: self.key_of(name),
            inputs: self.inputs,
        })
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn require(&self, name: &str) -> Result<Entry<'a>> {
        match self.get(name) {
            Some(entry) => Ok(entry),
            None => refuse!("`{}` is missing", self.key_of(name)),
        }
    }

    /// Reads a key if it is there: `table.optional("width", Entry::positive)`.
    pub fn optional<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Entry<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(name).as_ref().map(read).transpose()
    }

    /// Refuses more than one of `names`.
    pub fn exclusive(&self, names: &[&str]) -> Result<()> {
        let mut given = names.iter().filter_map(|name| self.get(name));
        match (given.next(), given.next()) {
            (Some(a), Some(b)) => refuse!("`{}` and `{}` conflict; give one", a.key, b.key),
            _ => Ok(()),
        }
    }

    /// A table within this one, empty if it is left out.
    pub fn table(&self, name: &str) -> Result<Self> {
        Ok(self.optional(name, Entry::table)?.unwrap_or_else(|| Self {
            key: self.key_of(name),
            entries: None,
            inputs: self.inputs,
        }))
    }

    /// The tables written as `[[name]]`, or the one written as `[name]`.
    pub fn tables(&self, name: &str) -> Result<Vec<Self>> {
        let entries = self.get(name).map(|entry| entry.one_or_many());
        entries.iter().flatten().map(Entry::table).collect()
    }

    fn key_of(&self, name: &str) -> String {
        if self.key.is_empty() {
            name.to_owned()
        } else {
            format!("{}.{name}", self.key)
        }
    }
}

impl<'a> Entry<'a> {
    pub fn table(&self) -> Result<Table<'a>> {
        match self.value {
            Value::Table(entries) if self.array().is_none() => Ok(Table {
                key: self.key.clone(),
                entries: Some(entries),
                inputs: self.inputs,
            }),
            _ => Err(self.expected("a table")),
        }
    }
}
