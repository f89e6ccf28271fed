//! Compressed sparse rows.

#[derive(Clone, Debug)]
pub(crate) struct Sparse<T> {
    /// Row `i` is `starts[i]..starts[i + 1]` of `columns` and `values`.
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<T>,
}

impl<T: Copy> Sparse<T> {
    pub fn new() -> Self {
        Self {
            starts: vec![0],
            columns: Vec::new(),
            values: Vec::new(),
        }
    }

    /// How long a vector must be, if each value multiplies `run` entries from its column on.
    pub fn entries_read(&self, run: usize) -> usize {
        let last = self.columns.iter().max();
        last.map_or(0, |&last| last as usize + run)
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (u32, T)>) {
        for (column, value) in entries {
            self.columns.push(column);
            self.values.push(value);
        }
        self.starts.push(self.columns.len());
    }

    /// Adds rows after its own.
    pub fn append(&mut self, later: &Self) {
        let before = self.columns.len();
        self.starts
            .extend(later.starts[1..].iter().map(|start| before + start));
        self.columns.extend_from_slice(&later.columns);
        self.values.extend_from_slice(&later.values);
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, T)> + Clone + '_ {
        let span = self.starts[row]..self.starts[row + 1];
        self.columns[span.clone()]
            .iter()
            .copied()
            .zip(self.values[span].iter().copied())
    }

    pub fn map<U>(&self, convert: impl Fn(T) -> U) -> Sparse<U> {
        Sparse {
            starts: self.starts.clone(),
            columns: self.columns.clone(),
            values: self.values.iter().map(|&value| convert(value)).collect(),
        }
    }
}
