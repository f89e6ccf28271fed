//! The least and largest values of the medium, which show a misread file at a glance.

use rayon::prelude::*;

use super::{Grid, Role, Sampler, indices};
use crate::problem::{Equation, Problem, Scalar};

const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn join(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

impl Grid {
    pub fn medium_ranges(&self, problem: &Problem) -> Vec<(&'static str, [f64; 2])> {
        let medium = &problem.medium;
        let density =
            (medium.equation == Equation::Acoustic).then_some(("density", &medium.density));
        let quantities = [
            Some(("speed", &medium.speed)),
            density,
            Some((
                if medium.is_attenuation {
                    "attenuation"
                } else {
                    "damping"
                },
                &medium.damping,
            )),
        ];
        let range = |scalar: &Scalar| match scalar {
            Scalar::Constant(value) => [*value; 2],
            Scalar::Samples(samples) => samples.iter().map(|&value| [value; 2]).fold(EMPTY, join),
            _ => self.range_at_nodes(problem, scalar),
        };
        quantities
            .into_iter()
            .flatten()
            .map(|(key, scalar)| (key, range(scalar)))
            .collect()
    }

    fn range_at_nodes(&self, problem: &Problem, scalar: &Scalar) -> [f64; 2] {
        let sampler = &Sampler::new(problem, &self.patches);
        let of_slabs = self.patches.par_iter().flat_map(|patch| {
            let [slabs, rows, columns] = patch.without_layer();
            slabs.into_par_iter().map(move |slab| {
                indices([slab..slab + 1, rows.clone(), columns.clone()])
                    .filter(|&index| patch.role(index) != Role::Unused)
                    .map(|index| [sampler.value(scalar, patch, index); 2])
                    .fold(EMPTY, join)
            })
        });
        of_slabs.reduce(|| EMPTY, join)
    }
}
