//! A short, cached search for a step's fastest shape.
//!
//! Every shape does the same arithmetic, so the search times a solve's own steps as they come. It
//! sees their real batch, filter and layer, and needs no memory of its own.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use super::Gpu;
use super::kernels::InteriorKind;
use super::memory::GROUP;
use super::shape::{Shape, WHOLE_ROW};
use super::step::Sections;
use super::window::Loading;
use crate::atomic::write_file;
use crate::device::Step;
use crate::report::DeviceKind;

/// Below this many entries in all columns, a launch costs more than its shape can save.
const WORTH_TUNING: usize = 1 << 16;
/// A trial's first steps compile its shaders. Filters are touched every third step.
const UNTIMED_STEPS: usize = 6;
const TRIAL_STEPS: usize = 24;
/// A smaller gain may be noise.
const CLEARLY_FASTER: f64 = 0.97;
const MOST_WORKGROUP: usize = 256;

type Change = fn(&mut Shape);

/// Changes to try in turn, each on the best shape so far.
fn changes(kind: InteriorKind) -> Vec<Change> {
    fn other_tile(size: &mut usize) {
        *size = if *size == 1 { 2 } else { *size / 2 };
    }
    let mut changes: Vec<Change> = vec![
        |shape| shape.march *= 2,
        |shape| shape.march *= 2,
        |shape| shape.march = shape.march.div_ceil(4),
        |shape| shape.tiling.workgroup = MOST_WORKGROUP.min(shape.tiling.workgroup * 2),
        |shape| shape.tiling.workgroup = shape.tiling.workgroup.div_ceil(2),
        |shape| other_tile(&mut shape.tiling.tile_quads),
    ];
    if kind.is_3d {
        changes.push(|shape| shape.strip = 8);
        changes.push(|shape| shape.strip = 32);
        changes.push(|shape| shape.strip = WHOLE_ROW);
    }
    if kind.is_3d && !kind.mixed {
        changes.push(|shape| other_tile(&mut shape.tiling.tile_rows));
    }
    if kind.shares_coefficients() {
        changes.push(|shape| shape.tiling.columns = GROUP);
        changes.push(|shape| shape.tiling.columns = 1);
    }
    if !(kind.mixed && kind.is_3d) {
        changes.push(|shape| shape.tiling.loading = Loading::Carried);
        changes.push(|shape| shape.tiling.loading = Loading::AtUse);
    }
    changes
}

struct Search {
    best: Shape,
    seconds: f64,
    /// The shape to time next; None once the search is over.
    trial: Option<Shape>,
    changes: std::vec::IntoIter<Change>,
}

impl Search {
    fn record(&mut self, trial: Shape, seconds: f64) {
        if seconds < CLEARLY_FASTER * self.seconds {
            self.best = trial;
            self.seconds = seconds;
        }
        let best = self.best;
        self.trial = self.changes.find_map(|change| {
            let mut shape = best;
            change(&mut shape);
            (shape != best).then_some(shape)
        });
    }
}

pub(super) struct Tuner {
    cache: PathBuf,
    searches: Mutex<HashMap<String, Search>>,
}

impl Tuner {
    pub fn new(cache: PathBuf) -> Self {
        Self {
            cache,
            searches: Mutex::default(),
        }
    }

    /// Only hardware is tuned, unless `WH_GPU_TUNE` is set to 0 or 1.
    pub fn wanted(kind: DeviceKind) -> Option<Self> {
        let is_wanted =
            std::env::var_os("WH_GPU_TUNE").map_or(kind == DeviceKind::Gpu, |choice| choice != "0");
        let folder = dirs::cache_dir().unwrap_or_else(std::env::temp_dir);
        is_wanted.then(|| Self::new(folder.join("wh-gpu").join("shapes-2.json")))
    }
}

/// A missing or damaged cache only costs a new search.
fn read_cache(path: &Path) -> BTreeMap<String, Shape> {
    let mut cache: BTreeMap<String, Shape> = std::fs::read(path)
        .ok()
        .and_then(|text| serde_json::from_slice(&text).ok())
        .unwrap_or_default();
    cache.retain(|_, shape| {
        let sizes = [
            (shape.tiling.workgroup, MOST_WORKGROUP),
            (shape.tiling.tile_quads, 8),
            (shape.tiling.tile_rows, 8),
            (shape.march, 1024),
            (shape.strip, WHOLE_ROW),
        ];
        [1, 2, GROUP].contains(&shape.tiling.columns)
            && sizes.iter().all(|(size, most)| (1..=*most).contains(size))
    });
    cache
}

fn add_to_cache(path: &Path, key: String, shape: Shape) -> Option<()> {
    let mut cache = read_cache(path);
    cache.insert(key, shape);
    std::fs::create_dir_all(path.parent()?).ok()?;
    write_file(path, |to| Ok(serde_json::to_writer_pretty(to, &cache)?)).ok()
}

impl Gpu {
    /// Runs some of the first `steps` as trials and takes them off. Returns the best shape so far
    /// for the stencil's main interior, or None where it is not tuned.
    pub(super) fn tune(&self, stencil: &Sections, steps: &mut &[Step]) -> Option<Shape> {
        let tuner = self.tuner.as_ref()?;
        let step = steps.last()?;
        let (kind, entries) = stencil.main_interior();
        let columns = step.next.count();
        if entries * columns < WORTH_TUNING {
            return None;
        }
        let key = format!(
            "{}, {}, {:?}, {kind:?}, 4^{} entries, 2^{} columns, {} forces, damping {}, layer {}",
            self.report.name,
            self.report.backend,
            self.precision,
            entries.ilog(4),
            columns.ilog2(),
            step.forces.len(),
            step.damping.is_some(),
            step.layer.kind(),
        );
        let mut searches = tuner.searches.lock().unwrap();
        let search = searches.entry(key.clone()).or_insert_with(|| {
            let cached = read_cache(&tuner.cache).remove(&key);
            let best = cached.unwrap_or(self.profile.shape(kind, entries, columns));
            Search {
                best,
                seconds: f64::INFINITY,
                trial: cached.is_none().then_some(best),
                changes: changes(kind).into_iter(),
            }
        });
        while let Some(shape) = search.trial
            && let Some(trial) = steps.split_off(..TRIAL_STEPS)
        {
            let seconds = |steps: &[Step]| {
                let start = Instant::now();
                for step in steps {
                    // Every trial must do the same work.
                    let whole = Step {
                        awake: &[],
                        ..step.clone()
                    };
                    self.launch_step(stencil, &whole, Some(shape));
                }
                let finished = self.queue().finish();
                finished.ok().map(|()| start.elapsed().as_secs_f64())
            };
            seconds(&trial[..UNTIMED_STEPS])?;
            search.record(shape, seconds(&trial[UNTIMED_STEPS..])?);
            if search.trial.is_none() {
                add_to_cache(&tuner.cache, key.clone(), search.best);
            }
        }
        Some(search.best)
    }
}
