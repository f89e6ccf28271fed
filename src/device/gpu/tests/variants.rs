//! Every shader variant through naga.

use std::collections::HashSet;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use rayon::prelude::*;

use crate::device::gpu::kernels::Tiling;
use crate::device::gpu::kernels::{
    FittedKind, InteriorKind, Kernel, LayerKind, SCALARS_OFFSET, UpdateKind,
};
use crate::device::gpu::launch::PARAMS_BINDING;
use crate::device::gpu::memory::GROUP;
use crate::device::gpu::shape::Profile;
use crate::device::gpu::vectors::MODE_TILE;
use crate::grid::fitted::RADII;
use crate::problem::Precision;

const BOTH: [bool; 2] = [false, true];
const LARGE_GRID: usize = 1 << 24;

const fn update(forces: usize, filters: usize, damped: bool, relaxes: bool) -> UpdateKind {
    UpdateKind {
        forces,
        filters,
        damped,
        relaxes,
    }
}

/// As the wave-solves use them: none, one real part, or two with damping; then multigrid's.
const UPDATES: [UpdateKind; 11] = [
    update(0, 0, false, false),
    update(0, 1, false, false),
    update(1, 0, false, false),
    update(1, 1, false, false),
    update(2, 0, false, false),
    update(0, 0, true, false),
    update(0, 2, true, false),
    update(2, 0, true, false),
    update(2, 2, true, false),
    update(1, 0, false, true),
    update(1, 0, true, true),
];
const STEPPED_UPDATES: [UpdateKind; 4] = [
    update(2, 0, false, false),
    update(2, 1, false, false),
    update(2, 0, true, false),
    update(2, 1, true, false),
];

fn pairs() -> impl Iterator<Item = (bool, bool)> {
    BOTH.into_iter()
        .flat_map(|first| BOTH.map(|second| (first, second)))
}

/// Every kernel but the steps.
fn vector_kernels(profile: Profile) -> Vec<Kernel> {
    let workgroup = profile.workgroup;
    let reducing = profile.reduce_workgroup;
    let mut kernels = vec![
        Kernel::Tally { workgroup: 1 },
        Kernel::Gather {
            workgroup: reducing,
        },
        Kernel::ProjectFactors {
            workgroup: reducing,
            modes: MODE_TILE,
            columns: 1,
        },
        Kernel::CombineFactors { workgroup, rows: 8 },
    ];
    let quads = profile.combine_quads;
    kernels.extend((1..=GROUP).map(|columns| Kernel::Combine {
        workgroup,
        quads,
        columns,
    }));
    for (first, second) in pairs() {
        let columns = if first { GROUP } else { 1 };
        kernels.push(Kernel::Project {
            workgroup: reducing,
            span: profile.reduce_span,
            modes: if second {
                (profile.project_modes / columns).max(MODE_TILE)
            } else {
                1
            },
            columns,
        });
        kernels.extend(pairs().map(|(keeps, relaxes)| Kernel::Multiply {
            workgroup,
            columns,
            keeps,
            based: second || relaxes,
            relaxes,
        }));
        kernels.extend((0..3).map(|terms| Kernel::Blend {
            workgroup,
            span: profile.blend_span,
            terms,
            keeps: first,
            weighted: second,
        }));
        let (real, complex) = (2 * usize::from(second), columns - 1);
        kernels.push(Kernel::Remember {
            workgroup,
            run: crate::device::RUN,
            real,
            complex,
            listed: first,
        });
        kernels.extend(UPDATES.map(|update| Kernel::Rim {
            workgroup,
            columns,
            update: UpdateKind {
                forces: 0,
                ..update
            },
        }));
    }
    kernels
}

/// Each narrow interior, with each of its updates.
fn narrow_steps(profile: Profile) -> Vec<Vec<Kernel>> {
    let forms = [
        (true, false, false),
        (true, true, false),
        (false, true, false),
        (false, true, true),
    ];
    let mut families = Vec::new();
    for (radius, is_3d) in (1..=3).flat_map(|radius| BOTH.map(|is_3d| (radius, is_3d))) {
        for (separable, weighted, mixed) in forms {
            let interior = InteriorKind {
                radius,
                is_3d,
                separable,
                weighted,
                mixed,
                fitted: None,
            };
            let batched = profile.shape(interior, LARGE_GRID, GROUP).tiling;
            let single = Tiling {
                columns: 1,
                ..profile.shape(interior, LARGE_GRID, 1).tiling
            };
            for tiling in HashSet::from([single, batched]) {
                families.push(
                    UPDATES
                        .map(|update| Kernel::Step {
                            interior,
                            tiling,
                            update,
                        })
                        .to_vec(),
                );
            }
        }
    }
    families
}

/// Each wide interior and form of its layer, with each of its updates.
fn wide_steps(profile: Profile) -> Vec<Vec<Kernel>> {
    let media = [
        (true, false, false),
        (true, true, false),
        (true, true, true),
        (false, true, false),
        (false, true, true),
    ];
    let layers = [
        (LayerKind::None, 1, &UPDATES[..]),
        (LayerKind::Harmonic, 0, &UPDATES[..1]),
        (LayerKind::Harmonic, 2, &UPDATES[..1]),
        (LayerKind::Stepped, 0, &STEPPED_UPDATES),
        (LayerKind::Stepped, 1, &STEPPED_UPDATES),
    ];
    let mut families = Vec::new();
    for (radius, is_3d) in RADII
        .into_iter()
        .flat_map(|radius| BOTH.map(|is_3d| (radius, is_3d)))
    {
        for (separable, weighted, shifted) in media {
            for (layer, reflections, updates) in layers {
                let fitted = Some(FittedKind {
                    shifted,
                    reflections,
                });
                let interior = InteriorKind {
                    radius,
                    is_3d,
                    separable,
                    weighted,
                    mixed: false,
                    fitted,
                };
                let tiling = profile.shape(interior, LARGE_GRID, 1).tiling;
                let kernel = |&update| Kernel::Fitted {
                    interior,
                    tiling,
                    update,
                    layer,
                };
                families.push(updates.iter().map(kernel).collect());
            }
        }
    }
    families
}

fn validate(kernel: Kernel, precision: Precision) -> (naga::Module, naga::valid::ModuleInfo) {
    let radius = if let Kernel::Step { interior, .. } = kernel {
        interior.radius
    } else {
        0
    };
    let source = kernel.source(precision, &[0.75, -0.15, 1.0 / 60.0][..radius]);
    let module = naga::front::wgsl::parse_str(&source)
        .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(&source)));
    let capabilities = match precision {
        Precision::F64 => Capabilities::FLOAT64,
        Precision::Mixed => Capabilities::empty(),
    };
    let info = Validator::new(ValidationFlags::all(), capabilities)
        .validate(&module)
        .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(&source)));

    let (_, params) = module
        .types
        .iter()
        .find(|(_, ty)| ty.name.as_deref() == Some("Params"))
        .unwrap();
    let naga::TypeInner::Struct { members, span } = &params.inner else {
        panic!("Params is a struct")
    };
    let scalars = members
        .iter()
        .position(|member| member.name.as_deref() == Some("scalars"))
        .unwrap();
    let offsets = (0..scalars).map(|field| 4 * field).chain([SCALARS_OFFSET]);
    assert!(
        members[..=scalars]
            .iter()
            .map(|member| member.offset as usize)
            .eq(offsets),
        "{kernel:?}"
    );
    assert!(*span as usize <= PARAMS_BINDING);
    // See reduce.wgsl.
    assert!(
        module
            .global_variables
            .iter()
            .all(|(_, global)| global.space != naga::AddressSpace::WorkGroup)
    );
    (module, info)
}

/// As wgpu writes it for Vulkan.
fn spirv((module, info): &(naga::Module, naga::valid::ModuleInfo)) -> Vec<u32> {
    let options = spv::Options {
        lang_version: (1, 3),
        force_loop_bounding: false,
        ..Default::default()
    };
    spv::write_vec(module, info, &options, None).unwrap()
}

fn translate(kernel: Kernel) {
    let checked = &validate(kernel, Precision::Mixed);
    let (module, info) = checked;
    spirv(checked);
    let metal = msl::Options {
        lang_version: (2, 0),
        ..Default::default()
    };
    msl::write_string(module, info, &metal, &Default::default()).unwrap();
    hlsl::Writer::new(&mut String::new(), &Default::default(), &Default::default())
        .write(module, info, None)
        .unwrap();
}

/// A step's interior and its update are separate parts of the template, so the interiors take the updates
/// in turn.
fn in_turn(families: Vec<Vec<Kernel>>) -> impl Iterator<Item = Kernel> {
    families
        .into_iter()
        .enumerate()
        .map(|(index, family)| family[index % family.len()])
}

#[test]
fn every_shader_variant_validates_and_translates() {
    let mut kernels = HashSet::new();
    for profile in [Profile::HARDWARE, Profile::SOFTWARE] {
        kernels.extend(vector_kernels(profile));
        kernels.extend(narrow_steps(profile).swap_remove(0));
        kernels.extend(in_turn(narrow_steps(profile)));
    }
    kernels.into_par_iter().for_each(|kernel| {
        translate(kernel);
        validate(kernel, Precision::F64);
    });
}

#[test]
fn every_wide_variant_validates_and_translates() {
    // The large tiles of a software adapter repeat the same text, and are slow to check.
    let software = in_turn(wide_steps(Profile::SOFTWARE)).step_by(11);
    let kernels: Vec<Kernel> = in_turn(wide_steps(Profile::HARDWARE))
        .chain(software)
        .collect();
    kernels
        .into_par_iter()
        .enumerate()
        .for_each(|(index, kernel)| {
            translate(kernel);
            if index % 3 == 0 {
                validate(kernel, Precision::F64);
            }
        });
}

/// Writes hardware's default f32 kernels, each step with its heaviest update, and their list.
#[test]
#[ignore = "benches/registers.py runs it"]
fn write_spirv() {
    let folder = std::path::PathBuf::from(std::env::var_os("WH_GPU_SPIRV").unwrap());
    let heaviest = |family: Vec<Kernel>| {
        family.into_iter().max_by_key(|kernel| match kernel {
            Kernel::Step { update, .. } | Kernel::Fitted { update, .. } => {
                update.forces + update.filters + usize::from(update.damped)
            }
            _ => 0,
        })
    };
    let steps = narrow_steps(Profile::HARDWARE)
        .into_iter()
        .chain(wide_steps(Profile::HARDWARE));
    let mut kernels = vector_kernels(Profile::HARDWARE);
    kernels.extend(steps.filter_map(heaviest));
    for (index, &kernel) in kernels.iter().enumerate() {
        let words = spirv(&validate(kernel, Precision::Mixed));
        std::fs::write(
            folder.join(format!("{index}.spv")),
            bytemuck::cast_slice(&words),
        )
        .unwrap();
    }
    std::fs::write(
        folder.join("kernels.json"),
        serde_json::to_vec(&kernels).unwrap(),
    )
    .unwrap();
}
