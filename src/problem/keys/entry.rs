//! One value of the problem file, read as a given type. Every error names the key.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use ndarray::ArrayD;
use toml::Value;

use super::inputs::Inputs;
use super::wording::{closest, excerpt, list};
use crate::error::{Error, Result};
use crate::problem::{Condition, Formula, Point};

#[derive(Clone)]
pub(crate) struct Entry<'a> {
    /// The full key, such as `source[2].at`.
    pub key: String,
    pub value: &'a Value,
    pub inputs: &'a Inputs,
}

impl<'a> Entry<'a> {
    pub fn error(&self, cause: impl Display) -> Error {
        Error::Input(format!("{}: {cause}", self.key))
    }

    pub fn expected(&self, what: impl Display) -> Error {
        let found = match self.array() {
            Some(array) => format!("an array of shape {:?}", array.shape()),
            None => excerpt(&self.value.to_string()),
        };
        self.error(format_args!("expected {what}, found {found}"))
    }

    /// A finite number, which may be written as a formula such as `"2*pi"`.
    pub fn number(&self) -> Result<f64> {
        let number = match self.value {
            Value::Float(number) => *number,
            Value::Integer(number) => *number as f64,
            Value::String(text) => Formula::parse(&self.key, text, &[])?.eval(&[]),
            _ => return Err(self.expected("a number")),
        };
        if number.is_finite() {
            Ok(number)
        } else {
            Err(self.expected("a finite number"))
        }
    }

    pub fn positive(&self) -> Result<f64> {
        match self.number()? {
            number if number > 0.0 => Ok(number),
            _ => Err(self.expected("a positive number")),
        }
    }

    /// A whole number in `range`.
    pub fn count(&self, range: RangeInclusive<usize>) -> Result<usize> {
        let (low, high) = range.into_inner();
        match self.number() {
            Ok(n) if n.fract() == 0.0 && (low as f64..=high as f64).contains(&n) => Ok(n as usize),
            _ => Err(self.expected(format_args!("a whole number from {low} to {high}"))),
        }
    }

    pub fn flag(&self) -> Result<bool> {
        self.value
            .as_bool()
            .ok_or_else(|| self.expected("true or false"))
    }

    pub fn text(&self) -> Result<&'a str> {
        self.value
            .as_str()
            .ok_or_else(|| self.expected("text in quotes"))
    }

    /// The value paired with the word given, in any letter case.
    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Result<T> {
        let word = self.value.as_str().unwrap_or_default().trim();
        if let Some(option) = options
            .iter()
            .find(|option| option.0.eq_ignore_ascii_case(word))
        {
            return Ok(option.1);
        }
        let names: Vec<_> = options.iter().map(|option| option.0).collect();
        let error = self.expected(list(&names));
        Err(match closest(word, &names) {
            Some(near) => Error::Input(format!("{error}; did you mean `{near}`?")),
            None => error,
        })
    }

    pub fn condition(&self) -> Result<Condition> {
        self.choice(&[
            ("dirichlet", Condition::Dirichlet),
            ("neumann", Condition::Neumann),
            ("absorbing", Condition::Absorbing),
        ])
    }

    /// A formula in `variables`, or a plain number.
    pub fn formula(&self, variables: &[&str]) -> Result<Formula> {
        let text = match self.value {
            Value::String(text) => text,
            Value::Float(_) | Value::Integer(_) => &format!("{:e}", self.number()?),
            _ => return Err(self.expected("a number or a formula in quotes")),
        };
        let formula = Formula::parse(&self.key, text, variables)?;
        match formula.constant() {
            Some(value) if !value.is_finite() => Err(self.expected("a finite value")),
            _ => Ok(formula),
        }
    }

    /// A list of `dim` coordinates.
    pub fn point(&self, dim: usize) -> Result<Point> {
        let coordinates = self.items().unwrap_or_default();
        if coordinates.len() != dim {
            return Err(self.expected(format_args!("{dim} coordinates, as the domain is {dim}D")));
        }
        let mut point = [0.0; 3];
        for (value, coordinate) in point.iter_mut().zip(&coordinates) {
            *value = coordinate.number()?;
        }
        Ok(point)
    }

    /// One point, a list of points, or the caller's array with one point a row.
    pub fn points(&self, dim: usize) -> Result<Vec<Point>> {
        if let Some(array) = self.array() {
            if !matches!(array.shape(), [_, n] if *n == dim) {
                return Err(self.expected(format_args!("an array of shape [points, {dim}]")));
            }
            let mut points = vec![[0.0; 3]; array.len() / dim];
            for (index, &value) in array.iter().enumerate() {
                if !value.is_finite() {
                    return Err(self.error(format_args!("row {} holds {value}", index / dim)));
                }
                points[index / dim][index % dim] = value;
            }
            return Ok(points);
        }
        let items = self.items()?;
        if items.first().is_some_and(|first| !first.value.is_array()) {
            return Ok(vec![self.point(dim)?]);
        }
        items.iter().map(|item| item.point(dim)).collect()
    }

    pub fn items(&self) -> Result<Vec<Self>> {
        let values = self
            .value
            .as_array()
            .ok_or_else(|| self.expected("a list in [ ]"))?;
        let item = |(index, value)| Self {
            key: format!("{}[{index}]", self.key),
            value,
            inputs: self.inputs,
        };
        Ok(values.iter().enumerate().map(item).collect())
    }

    /// The items of a list, or else the value itself.
    pub fn one_or_many(&self) -> Vec<Self> {
        self.items().unwrap_or_else(|_| vec![self.clone()])
    }

    /// The array that the caller gave for this key.
    pub fn array(&self) -> Option<&'a Arc<ArrayD<f64>>> {
        self.inputs.array(self.value)
    }

    pub fn path(&self) -> Result<PathBuf> {
        let path = self.inputs.resolve(&self.key, self.text()?);
        self.inputs.paths.borrow_mut().push(path.clone());
        Ok(path)
    }

    /// Reads the file that this entry names. Errors from `parse` gain the key and the path.
    pub fn file<T>(&self, limit: u64, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let path = self.path()?;
        let parsed = self
            .inputs
            .read(&path, limit)
            .and_then(|bytes| parse(&bytes));
        parsed.map_err(|cause| self.error(format_args!("{}: {cause}", path.display())))
    }
}
