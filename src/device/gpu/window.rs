//! The register window of step.wgsl: which quads a tile reads, loaded once and handed from one
//! slab to the next.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::{Deserialize, Serialize};

/// When a step's invocation loads the neighbours of its tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Loading {
    /// Once, and then hands them from slab to slab: the fewest loads, and the most registers.
    Carried,
    /// All at the start of each slab.
    EachSlab,
    /// Where they are used.
    AtUse,
}

/// The quads at one place of an array in successive slabs.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Line {
    buffer: String,
    array: i32,
    row: i32,
    quad: i32,
}

impl Line {
    fn name(&self, slab: i32) -> String {
        format!(
            "{}{}_{slab}_{}_{}",
            self.buffer, self.array, self.row, self.quad
        )
        .replace('-', "m")
    }

    /// Loads only the components in use: a software adapter pays for each one.
    fn load(&self, slab: i32, used: [bool; 4]) -> String {
        let Self {
            buffer,
            array,
            row,
            quad,
        } = self;
        let source = format!(
            "{buffer}[{buffer}_start + {array} * {buffer}_stride + i + {slab} * slab_stride + {row} * pitch + {quad}]"
        );
        if used == [true; 4] {
            return source;
        }
        let parts = [0, 1, 2, 3].map(|k| {
            if used[k] {
                format!("{source}[{k}]")
            } else {
                "0".into()
            }
        });
        format!("quad({})", parts.join(", "))
    }
}

pub(super) struct Window {
    /// The components in use, by line and slab offset.
    lines: BTreeMap<Line, BTreeMap<i32, [bool; 4]>>,
    loading: Loading,
}

impl Window {
    pub fn new(loading: Loading) -> Self {
        Self {
            lines: BTreeMap::new(),
            loading,
        }
    }

    /// An expression for the four entries at this offset from the tile's corner.
    pub fn at(&mut self, buffer: &str, array: i32, [slab, row, entry]: [i32; 3]) -> String {
        let parts = [0, 1, 2, 3].map(|k| {
            let line = Line {
                buffer: buffer.into(),
                array,
                row,
                quad: (entry + k).div_euclid(4),
            };
            let component = (entry + k).rem_euclid(4) as usize;
            if self.loading == Loading::AtUse {
                return (line.load(slab, [true; 4]), component);
            }
            let name = line.name(slab);
            self.lines.entry(line).or_default().entry(slab).or_default()[component] = true;
            (name, component)
        });
        if entry % 4 == 0 {
            return parts[0].0.clone();
        }
        format!(
            "quad({})",
            parts
                .map(|(name, component)| format!("{name}[{component}]"))
                .join(", ")
        )
    }

    /// Each carried line with its first and last slab, and the components that any slab uses.
    fn spans(&self) -> impl Iterator<Item = (&Line, i32, i32, [bool; 4])> {
        self.lines
            .iter()
            .filter(|_| self.loading == Loading::Carried)
            .filter_map(|(line, slabs)| {
                let used = [0, 1, 2, 3].map(|k| slabs.values().any(|used| used[k]));
                Some((
                    line,
                    *slabs.keys().next()?,
                    *slabs.keys().next_back()?,
                    used,
                ))
            })
    }

    /// Statements for before the march.
    pub fn fill(&self) -> String {
        let mut code = String::new();
        for (line, first, last, used) in self.spans() {
            for slab in first..last {
                let _ = writeln!(code, "var {} = {};", line.name(slab), line.load(slab, used));
            }
        }
        code
    }

    /// Statements that open a slab.
    pub fn load(&self) -> String {
        let leading = self.spans().map(|(line, _, last, used)| (line, last, used));
        let every = self
            .lines
            .iter()
            .filter(|_| self.loading == Loading::EachSlab);
        let every = every
            .flat_map(|(line, slabs)| slabs.iter().map(move |(&slab, &used)| (line, slab, used)));
        let mut code = String::new();
        for (line, slab, used) in leading.chain(every) {
            let _ = writeln!(code, "let {} = {};", line.name(slab), line.load(slab, used));
        }
        code
    }

    /// Statements that close a slab.
    pub fn shift(&self) -> String {
        let mut code = String::new();
        for (line, first, last, _) in self.spans() {
            for slab in first..last {
                let _ = writeln!(code, "{} = {};", line.name(slab), line.name(slab + 1));
            }
        }
        code
    }
}
