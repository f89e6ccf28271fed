//! One plane of a field that is split over ranks, put together for a picture.

use wh_gpu::ndarray::{ArrayD, Axis};
use wh_gpu::team::Team;
use wh_gpu::{Field, Mesh, Solution, Solver};

use super::plot::{MOST_NODES, peak, spread};

pub struct Section {
    team: Team,

    /// By axis, the indices that it keeps.
    kept: Vec<Vec<usize>>,
    pub mesh: Mesh,
}

impl Section {
    /// In 3D it lies across the shortest axis, and passes through the beam's peak or else the field's.
    pub fn through(solver: &Solver, solution: &Solution) -> Self {
        let (team, field) = (solver.problem().team(), &solution.field);
        let whole = solver.meshes().remove(0);
        let lines = Vec::from_iter(
            whole
                .coordinates
                .iter()
                .map(|it| Vec::from_iter(it.iter().copied())),
        );
        let mut kept = Vec::from_iter(whole.shape.iter().map(|&len| spread(len, MOST_NODES)));
        if whole.shape.len() == 3 {
            let across = [1, 2, 0]
                .into_iter()
                .min_by_key(|&axis| whole.shape[axis])
                .unwrap_or(1);
            let highest =
                (!field.real[0].is_empty())
                    .then(|| peak(field))
                    .map(|(size, mut node)| {
                        node[0] += field.first_slab;
                        [size, lines[across][node[across]]]
                    });
            let highest = team
                .gather(highest.as_slice())
                .into_iter()
                .max_by(|a, b| a[0].total_cmp(&b[0]));
            let of_beam = solution.report.beam.as_ref().map(|beam| beam.at[across]);
            let place = of_beam.or(highest.map(|it| it[1])).unwrap_or(0.0);
            let gap = |index: &usize| (lines[across][*index] - place).abs();
            kept[across] =
                Vec::from_iter((0..whole.shape[across]).min_by(|a, b| gap(a).total_cmp(&gap(b))));
        }
        let along =
            |(kept, line): (&Vec<usize>, &Vec<f64>)| kept.iter().map(|&it| line[it]).collect();
        Self {
            mesh: Mesh::cartesian(
                &whole.name,
                &Vec::from_iter(kept.iter().zip(&lines).map(along)),
            ),
            team,
            kept,
        }
    }

    /// From this rank's part of a field. All ranks must call it.
    pub fn of(&self, field: &Field) -> Field {
        let own = field.first_slab..field.first_slab + field.real[0].len_of(Axis(0));
        let gathered = |parts: &Vec<ArrayD<f64>>| {
            let mut values = Vec::new();
            for slab in self.kept[0].iter().filter(|it| own.contains(it)) {
                let plane = parts[0].index_axis(Axis(0), slab - own.start);
                for &row in &self.kept[1] {
                    match self.kept.get(2) {
                        Some(columns) => values.extend(columns.iter().map(|&it| plane[[row, it]])),
                        None => values.push(plane[[row]]),
                    }
                }
            }
            let whole = ArrayD::from_shape_vec(&self.mesh.shape[..], self.team.gather(&values));
            vec![whole.expect("each slab is one rank's")]
        };
        Field::new(gathered(&field.real), field.imag.as_ref().map(gathered))
    }
}
