//! The shader variants, and their WGSL from the templates in shaders/.

use std::sync::{Arc, Mutex};

use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior, Value};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::window::{Loading, Window};
use crate::operator::Panel;
use crate::problem::Precision;

/// The quads of scalars that one launch can carry.
pub(super) const SCALAR_QUADS: usize = 128;
/// Where they start in a kernel's `Params`.
pub(super) const SCALARS_OFFSET: usize = 128;
/// The pieces of panels that one launch of step.wgsl can take.
pub(super) const MOST_PIECES: usize = 256;
/// The quads by which fitted.wgsl's resistances continue past each end of a row.
pub(super) const EDGE_MARGIN: usize = 2;
/// Workgroups along x before a dispatch wraps into y.
pub(super) const GROUPS_ACROSS: usize = 32768;

macro_rules! templates {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../shaders/", $name, ".wgsl")))),*]
    };
}

const TEMPLATES: [(&str, &str); 19] = templates!(
    "prelude",
    "tally",
    "reduce",
    "gather",
    "sparse_row",
    "blend",
    "project",
    "combine",
    "project_factors",
    "combine_factors",
    "multiply",
    "rim",
    "remember",
    "step_bindings",
    "step_tile",
    "step_update",
    "matched_layer",
    "step",
    "fitted"
);

/// The part of a shape that is compiled into a step's shader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Tiling {
    pub workgroup: usize,
    pub tile_quads: usize,
    pub tile_rows: usize,
    /// Columns that share an invocation's coefficients.
    pub columns: usize,
    pub loading: Loading,
}

/// What a step does besides applying L.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub(super) struct UpdateKind {
    pub forces: usize,
    pub filters: usize,
    pub damped: bool,
    /// Whether it is a Jacobi sweep.
    pub relaxes: bool,
}

/// The form of a panel's interior.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub(super) struct InteriorKind {
    pub radius: usize,
    pub is_3d: bool,
    pub separable: bool,
    pub weighted: bool,
    pub mixed: bool,
    pub fitted: Option<FittedKind>,
}

/// What else sets a fitted interior apart. It is `separable` where it has no resistances.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub(super) struct FittedKind {
    pub shifted: bool,
    /// How often the stencil may cross a row's ends: 0 if zeros follow them, and more than 1 only if
    /// the row is shorter than the radius.
    pub reflections: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum LayerKind {
    None,
    /// One part of its factors at ω.
    Harmonic,
    Stepped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "template", rename_all = "snake_case")]
pub(super) enum Kernel {
    Tally {
        workgroup: usize,
    },
    Gather {
        workgroup: usize,
    },
    Blend {
        workgroup: usize,
        span: usize,
        terms: usize,
        keeps: bool,
        weighted: bool,
    },
    Project {
        workgroup: usize,
        span: usize,
        modes: usize,
        columns: usize,
    },
    Combine {
        workgroup: usize,
        quads: usize,
        columns: usize,
    },
    ProjectFactors {
        workgroup: usize,
        modes: usize,
        columns: usize,
    },
    CombineFactors {
        workgroup: usize,
        rows: usize,
    },
    Multiply {
        workgroup: usize,
        columns: usize,
        keeps: bool,
        based: bool,
        relaxes: bool,
    },
    Remember {
        workgroup: usize,
        run: usize,
        real: usize,
        complex: usize,
        listed: bool,
    },
    Rim {
        workgroup: usize,
        columns: usize,
        #[serde(flatten)]
        update: UpdateKind,
    },
    Step {
        #[serde(flatten)]
        interior: InteriorKind,
        #[serde(flatten)]
        tiling: Tiling,
        #[serde(flatten)]
        update: UpdateKind,
    },
    Fitted {
        #[serde(flatten)]
        interior: InteriorKind,
        #[serde(flatten)]
        tiling: Tiling,
        #[serde(flatten)]
        update: UpdateKind,
        layer: LayerKind,
    },
}

impl Kernel {
    /// `d1` holds D1's interior coefficients, which only a step with mixed terms reads.
    pub fn source(&self, precision: Precision, d1: &[f64]) -> String {
        let mut context = json!(self);
        context["f64"] = json!(precision == Precision::F64);
        context["scalar_quads"] = json!(SCALAR_QUADS);
        context["groups_across"] = json!(GROUPS_ACROSS);
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        if let Self::Fitted { interior, .. } = self
            && let Some(kind) = interior.fitted
        {
            context["axes"] = json!(Panel::axes_of(interior.is_3d));
            context["resistive"] = json!(!interior.separable);
            context["shifted"] = json!(kind.shifted);
            context["reflections"] = json!(kind.reflections);
            context["edge_margin"] = json!(EDGE_MARGIN);
        }
        if let Self::Step {
            interior, tiling, ..
        } = self
        {
            context["most_pieces"] = json!(MOST_PIECES);
            let radius = interior.radius as i32;
            let pairs = if interior.mixed {
                Panel::pairs_of(interior.is_3d)
            } else {
                &[]
            };
            context["pairs"] = json!(pairs);
            context["axes"] = json!(Panel::axes_of(interior.is_3d));
            context["offsets"] = (-radius..=radius).filter(|&offset| offset != 0).collect();
            context["d1"] = d1
                .iter()
                .rev()
                .map(|c| -c)
                .chain([0.0])
                .chain(d1.iter().copied())
                .collect();
            add_window(&mut environment, Window::new(tiling.loading));
        }
        let name = context["template"].as_str().unwrap_or_default().to_owned();
        TEMPLATES
            .iter()
            .try_for_each(|(name, text)| environment.add_template(name, text))
            .and_then(|()| {
                environment
                    .get_template(&name)?
                    .render(Value::from(Serde(context)))
            })
            .expect("the tests render every variant")
    }
}

fn add_window(environment: &mut Environment, window: Window) {
    let window = Arc::new(Mutex::new(window));
    let shared = window.clone();
    environment.add_function("at", move |buffer: &str, array: i32, offset: Vec<i32>| {
        shared
            .lock()
            .unwrap()
            .at(buffer, array, [offset[0], offset[1], offset[2]])
    });
    environment.add_function("moved", |mut offset: Vec<i32>, axis: usize, by: i32| {
        offset[axis] += by;
        offset
    });
    for (name, statements) in [
        ("window_fill", Window::fill as fn(&Window) -> String),
        ("window_load", Window::load),
        ("window_shift", Window::shift),
    ] {
        let window = window.clone();
        environment.add_function(name, move || statements(&window.lock().unwrap()));
    }
}

impl InteriorKind {
    /// Whether an invocation takes several columns. Mixed terms in 3D leave no registers for that.
    pub fn shares_coefficients(self) -> bool {
        !(self.separable || self.fitted.is_some() || self.mixed && self.is_3d)
    }
}
