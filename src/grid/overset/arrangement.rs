//! The patches that a domain asks for, in rising priority.

use super::Budget;
use super::collar::Collar;
use super::draft::{Draft, Points, cells_for};
use super::path::Path;
use super::plane::{Xy, around, pair, show, turn, xy};
use super::polygon;
use super::trace::Trace;
use super::walls::Walls;
use crate::error::{Result, refuse};
use crate::grid::{Patch, Side};
use crate::problem::geometry::patch::{PatchShape, PatchSide};
use crate::problem::{Condition, Curve, Domain, PatchRequest, Problem, Wall};

/// An outline is at least this many cells across, or its collar would leave the background no room.
pub(crate) const LEAST_ACROSS: f64 = 21.0;

/// A collar takes its shape only once every wall is known.
enum Part {
    Fixed(Draft),
    Collar(Collar),
}

pub(super) struct Arrangement<'a> {
    problem: &'a Problem,
    budget: &'a Budget,
    spacing: f64,
    parts: Vec<Part>,
    /// The outline and the holes, each whole: a polygon's collars may be several.
    curves: Vec<Trace>,
}

impl<'a> Arrangement<'a> {
    pub fn new(
        problem: &'a Problem,
        background: Option<Patch>,
        spacing: f64,
        budget: &'a Budget,
    ) -> Result<Self> {
        let mut arrangement = Self {
            problem,
            budget,
            spacing,
            parts: Vec::new(),
            curves: Vec::new(),
        };
        match (&problem.domain, background) {
            (_, Some(patch)) => {
                let background = Draft::of_background(patch);
                budget.spend(background.len() as f64)?;
                arrangement.parts.push(Part::Fixed(background));
            }
            (Domain::Outline(curve), None) => arrangement.add_outline(curve)?,
            (Domain::Overset(specs), None) => specs
                .iter()
                .try_for_each(|request| arrangement.add_patch(request))?,
            _ => refuse!("domain.hole needs a box, a disk or an outline"),
        }
        for (number, curve) in problem.holes.iter().enumerate() {
            let trace = arrangement.closed_trace(&format!("domain.hole[{number}]"), curve, -1.0)?;
            arrangement.add_collars(&format!("hole-{number}"), curve, trace, Wall::Holes)?;
        }
        Ok(arrangement)
    }

    /// Every patch, and the numbers of the collars among them.
    pub fn drafts(self, order: usize) -> Result<(Vec<Draft>, Vec<usize>)> {
        let (mut sides, mut collars, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
        for (number, part) in self.parts.iter().enumerate() {
            match part {
                // Collars keep out of an absorbing layer as they keep off a wall.
                Part::Fixed(draft) => match draft.core_edge("the box's side") {
                    Some(edge) => sides.push(edge),
                    None => sides.extend(draft.wall_traces()),
                },
                Part::Collar(collar) => {
                    collars.push(collar);
                    numbers.push(number);
                }
            }
        }
        let traces = collars.iter().map(|collar| &collar.trace);
        let walls = Walls::new(sides.iter().chain(traces.clone()).collect());
        if matches!(self.problem.domain, Domain::Overset(_)) {
            traces
                .rev()
                .try_for_each(|trace| walls.refuse_crossing(trace))?;
        } else {
            let curves: Vec<_> = sides.iter().chain(&self.curves).collect();
            let whole = Walls::new(curves.clone());
            self.curves
                .iter()
                .rev()
                .try_for_each(|curve| whole.refuse_crossing(curve))?;
            refuse_misplaced(curves[0], &curves[1..])?;
        }
        collars
            .iter()
            .try_for_each(|collar| collar.refuse_sharp())?;
        let drafts = self.parts.iter().map(|part| match part {
            Part::Fixed(draft) => Ok(draft.clone()),
            Part::Collar(collar) => collar.draft(&walls, order, self.budget),
        });
        Ok((drafts.collect::<Result<_>>()?, numbers))
    }

    /// `sense` is 1 for the domain inside the curve and −1 for the domain outside it.
    fn closed_trace(&self, key: &str, curve: &Curve, sense: f64) -> Result<Trace> {
        let trace = match curve {
            Curve::Polygon { corners, .. } => {
                Trace::new(key, corners.iter().copied().map(xy).collect(), true)
            }
            _ => Trace::sample(key, &Path::of_curve(key, curve)?, self.spacing, self.budget)?,
        };
        // A curve that is run through twice lies on itself without crossing.
        let turning: f64 = (0..trace.chords())
            .map(|k| turn(trace.chord(k), trace.chord((k + 1) % trace.chords())))
            .sum();
        if turning.abs() > 1.9 * std::f64::consts::TAU {
            Walls::new(vec![&trace]).refuse_crossing(&trace)?;
            refuse!(
                "{key}: the curve crosses itself: it passes {} more than once",
                show(trace.points[0])
            );
        }
        Ok(if trace.area() * sense > 0.0 {
            trace
        } else {
            trace.reversed()
        })
    }

    /// Along a closed curve, whose whole trace is given.
    fn add_collars(&mut self, name: &str, curve: &Curve, whole: Trace, which: Wall) -> Result<()> {
        let key = &whole.key;
        let wall = wall(self.problem, key, which, None)?;
        let sampled = |run: polygon::Run| {
            Ok((
                Trace::sample(key, &run.path, self.spacing, self.budget)?,
                run.joints,
            ))
        };
        let runs: Vec<_> = match curve {
            Curve::Polygon { round, .. } => {
                let runs = polygon::runs(key, &whole.points, *round, self.spacing)?;
                runs.into_iter().map(sampled).collect::<Result<_>>()?
            }
            _ => vec![(whole.clone(), None)],
        };
        let is_alone = runs.len() == 1;
        for (number, (trace, joints)) in runs.into_iter().enumerate() {
            self.parts.push(Part::Collar(Collar {
                name: if is_alone {
                    name.to_owned()
                } else {
                    format!("{name}-{number}")
                },
                trace,
                wall,
                ends: [wall; 2],
                joints,
                spacing: self.spacing,
                stretch: 1.0,
            }));
        }
        self.curves.push(whole);
        Ok(())
    }

    fn add_outline(&mut self, curve: &Curve) -> Result<()> {
        let mut trace = self.closed_trace("domain", curve, 1.0)?;
        let bounds = around(trace.points.iter().copied(), 0.0);
        let [width, height] = pair(xy(bounds.upper()) - xy(bounds.lower()));
        if width.min(height) < 1e-6 * width.max(height) {
            refuse!(
                "domain: the outline encloses no area at {}",
                show(trace.points[0])
            );
        }
        if width.min(height) < LEAST_ACROSS * self.spacing {
            self.spacing = width.min(height) / LEAST_ACROSS;
            trace = self.closed_trace("domain", curve, 1.0)?;
        }
        // Cells of exactly the target size, and two to spare on each side.
        let middle = (xy(bounds.lower()) + xy(bounds.upper())) / 2.0;
        let half =
            xy([width, height]
                .map(|side| ((side / self.spacing / 2.0).ceil() + 2.0) * self.spacing));
        let axes = self.axes([middle - half, middle + half], self.spacing)?;
        let background = Draft::tensor("background", axes, [[Side::Overlap; 2]; 2]);
        self.parts.push(Part::Fixed(background));
        self.add_collars("outline", curve, trace, Wall::Outer)
    }

    /// The lines of the box between two corners.
    fn axes(&self, corners: [Xy; 2], spacing: f64) -> Result<[Vec<f64>; 2]> {
        let bounds = around(corners, 0.0);
        let (min, max) = (bounds.lower(), bounds.upper());
        let cells = self.cells([0, 1].map(|axis| (max[axis] - min[axis]) / spacing))?;
        Ok([0, 1].map(|axis| {
            let step = (max[axis] - min[axis]) / cells[axis] as f64;
            (0..=cells[axis])
                .map(|k| min[axis] + k as f64 * step)
                .collect()
        }))
    }

    /// The cells of a patch whose sides are this many spacings long.
    fn cells(&self, lengths: [f64; 2]) -> Result<[usize; 2]> {
        let cells = lengths.map(cells_for);
        self.budget
            .spend(cells.iter().map(|&cells| cells as f64 + 1.0).product())?;
        Ok(cells)
    }

    fn add_patch(&mut self, request: &PatchRequest) -> Result<()> {
        let (key, spacing) = (&request.key, self.spacing / request.refine);
        let placed = |point: Xy| {
            let [x, y] = pair(point + xy(request.shift));
            Xy::new(x * request.signs[0], y * request.signs[1])
        };
        let mut sides = [[Side::Overlap; 2]; 2];
        for (side, asked) in sides
            .as_flattened_mut()
            .iter_mut()
            .zip(request.sides.as_flattened())
        {
            if let PatchSide::Wall(condition) = asked {
                *side = wall(self.problem, key, Wall::Outer, *condition)?;
            }
        }
        let part = match &request.shape {
            &PatchShape::Box { min, max } => {
                for (ends, _) in sides
                    .iter_mut()
                    .zip(request.signs)
                    .filter(|(_, sign)| *sign < 0.0)
                {
                    ends.reverse();
                }
                let axes = self.axes([min, max].map(|corner| placed(xy(corner))), spacing)?;
                Part::Fixed(Draft::tensor(&request.name, axes, sides))
            }
            PatchShape::Mapped { x, y, periodic } => {
                let map = |unit: [f64; 2]| {
                    let [r, s] = unit.map(|fraction| 2.0 * fraction - 1.0);
                    match Xy::new(x.eval(&[r, s]), y.eval(&[r, s])) {
                        point if point.is_finite() => Ok(placed(point)),
                        _ => refuse!("{key}: the mapping is not finite at r = {r}, s = {s}"),
                    }
                };
                Part::Fixed(self.mapped(request, map, *periodic, sides)?)
            }
            PatchShape::Collar {
                path,
                left,
                stretch,
            } => {
                let written =
                    Trace::sample(key, &Path::of_steps(key, path)?, spacing, self.budget)?;
                let points = written.points.into_iter().map(placed).collect();
                let mut trace = Trace::new(key, points, written.closed);
                if *left != (request.signs[0] * request.signs[1] > 0.0) {
                    trace = trace.reversed();
                    sides[0].reverse();
                }
                Part::Collar(Collar {
                    name: request.name.clone(),
                    trace,
                    wall: sides[1][0],
                    ends: sides[0],
                    joints: None,
                    spacing,
                    stretch: *stretch,
                })
            }
        };
        self.parts.push(part);
        Ok(())
    }

    /// The patch of a map from the unit square, whose longest cells have the target size.
    fn mapped(
        &self,
        request: &PatchRequest,
        map: impl Fn([f64; 2]) -> Result<Xy>,
        periodic: [bool; 2],
        sides: [[Side; 2]; 2],
    ) -> Result<Draft> {
        const STEPS: usize = 127;
        let (key, spacing) = (&request.key, self.spacing / request.refine);
        let mut lengths = [0.0_f64; 2];
        for (axis, line) in (0..2).flat_map(|axis| (0..=STEPS).map(move |line| (axis, line))) {
            let point = |k: usize| {
                let mut unit = [line as f64 / STEPS as f64; 2];
                unit[axis] = k as f64 / STEPS as f64;
                map(unit)
            };
            let points: Vec<Xy> = (0..=STEPS).map(point).collect::<Result<_>>()?;
            for pair in points.windows(2) {
                lengths[axis] =
                    lengths[axis].max((pair[1] - pair[0]).norm() * STEPS as f64 / spacing);
            }
            if periodic[axis] && (points[STEPS] - points[0]).norm() > 1e-3 * spacing {
                let (first, last) = (show(points[0]), show(points[STEPS]));
                refuse!(
                    "{key}.periodic: the grid line from {first} does not return; it ends at {last}"
                );
            }
        }
        let cells = self.cells(lengths)?;
        let shape = [0, 1].map(|axis| cells[axis] + usize::from(!periodic[axis]));
        let indices = (0..shape[0]).flat_map(|i| (0..shape[1]).map(move |j| [i, j]));
        let points =
            indices.map(|index| map([0, 1].map(|axis| index[axis] as f64 / cells[axis] as f64)));
        let draft = Draft {
            name: request.name.clone(),
            shape,
            points: Points::Curved(points.collect::<Result<_>>()?),
            sides,
            periodic,
            layer: None,
        };
        match draft.fold() {
            Some(place) => refuse!("{key}: the mapping folds at {}", show(place)),
            None => Ok(draft),
        }
    }
}

/// With the condition that a patch has `stated`, or else that of `[boundary]`.
fn wall(problem: &Problem, key: &str, which: Wall, stated: Option<Condition>) -> Result<Side> {
    let usual = if which == Wall::Holes {
        problem.boundary.holes
    } else {
        problem.boundary.outer
    };
    match stated.unwrap_or(usual) {
        Condition::Dirichlet => Ok(Side::Dirichlet),
        Condition::Neumann if stated.is_some() => Ok(Side::Neumann),
        Condition::Neumann => Ok(Side::hard(problem, which)),
        Condition::Absorbing => refuse!("{key}: only a box's sides can be absorbing"),
    }
}

/// Refuses a hole outside the domain's edge or inside another hole. No two of them cross.
fn refuse_misplaced(edge: &Trace, holes: &[&Trace]) -> Result<()> {
    for (number, hole) in holes.iter().enumerate() {
        let (key, point) = (&hole.key, hole.points[0]);
        if !edge.encloses(point) {
            refuse!("{key}: the hole is outside the domain at {}", show(point));
        }
        let mut others = holes[..number].iter().chain(&holes[number + 1..]);
        if let Some(other) = others.find(|other| other.encloses(point)) {
            refuse!("{key}: the hole is inside {} at {}", other.key, show(point));
        }
    }
    Ok(())
}
