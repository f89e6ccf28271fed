//! The sizes that plans are made by. Where ranks share a grid, they are the same on all.

use super::{Interior, Operator};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    /// The longest vector of any rank.
    pub entries: f64,
    /// For each of those, the most that a rank has of coefficients, of the rim's terms and of the
    /// layer's states.
    pub arrays: f64,
    pub rim: f64,
    pub states: f64,
    /// The rim's terms for each entry of all ranks.
    pub mean_rim: f64,
}

impl Load {
    pub fn of(operator: &Operator) -> Self {
        let (team, stencil) = (operator.team(), &operator.stencil);
        let coefficients = stencil.panels.iter().map(|(_, interior)| match interior {
            Interior::Separable { weight, .. } => weight.as_ref().map_or(0, Vec::len),
            Interior::General {
                edges,
                mixed,
                weight,
            } => (edges.len() + mixed.len() + 1) * weight.len(),
            Interior::Fitted(interior) => interior.arrays().map(Vec::len).sum(),
        });
        let own = [
            stencil.len,
            coefficients.sum(),
            stencil.rim.values.len(),
            operator.layer_states(),
        ];
        let [entries, arrays, rim, states] = own.map(|count| team.most(count as f64));
        Self {
            entries,
            arrays: arrays / entries,
            rim: rim / entries,
            states: states / entries,
            mean_rim: team.sum(own[2] as f64) / team.sum(own[0] as f64),
        }
    }
}
