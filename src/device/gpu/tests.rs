//! What only the wgpu back end has: shader variants, split buffers, shapes and failures.

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::kernels::{BandKind, Kernel, SCALARS_OFFSET};
use super::memory::GROUP;
use super::vectors::MODE_TILE;
use super::*;
use crate::device::tests::*;
use crate::operator::Panel;

fn open_with(binding_bytes: u64, profile: Profile) -> Gpu {
    let adapter = adapters()
        .into_iter()
        .next()
        .expect("the tests need a wgpu adapter");
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: binding_bytes,
        ..Default::default()
    };
    Gpu {
        profile,
        tuning_cache: None,
        ..Gpu::with_limits(&adapter, Precision::Mixed, limits).unwrap()
    }
}

fn variants(profile: Profile) -> Vec<Kernel> {
    let (workgroup, both) = (profile.workgroup, [false, true]);
    let mut kernels = vec![
        Kernel::ProjectFactors {
            workgroup: profile.reduce_workgroup,
            modes: MODE_TILE,
            columns: 1,
        },
        Kernel::CombineFactors { workgroup, rows: 8 },
    ];
    kernels.extend((1..=GROUP).map(|columns| Kernel::Combine {
        workgroup,
        quads: profile.combine_quads,
        columns,
    }));
    for (first, second) in both
        .into_iter()
        .flat_map(|first| both.map(|second| (first, second)))
    {
        let columns = if first { GROUP } else { 1 };
        kernels.push(Kernel::Project {
            workgroup: profile.reduce_workgroup,
            span: profile.reduce_span,
            modes: if second {
                (profile.project_modes / columns).max(MODE_TILE)
            } else {
                1
            },
            columns,
        });
        kernels.extend(both.map(|keeps| Kernel::Multiply {
            workgroup,
            columns,
            keeps,
            based: second,
        }));
        kernels.extend((0..3).map(|terms| Kernel::Blend {
            workgroup,
            span: profile.blend_span,
            terms,
            keeps: first,
            weighted: second,
        }));
        kernels.extend((0..3).map(|filters| Kernel::Rim {
            workgroup,
            columns,
            filters,
            damped: second,
        }));
    }
    // Forces and filters are as the wave-solves use them: none, one real part, or two with damping.
    let options = [
        (0, 0, false),
        (0, 1, false),
        (1, 0, false),
        (1, 1, false),
        (2, 0, false),
        (0, 0, true),
        (0, 2, true),
        (2, 0, true),
        (2, 2, true),
    ];
    let forms = [
        (true, false, false),
        (true, true, false),
        (false, true, false),
        (false, true, true),
    ];
    for (radius, is_3d) in (1..=3).flat_map(|radius| both.map(|is_3d| (radius, is_3d))) {
        for (separable, weighted, mixed) in forms {
            let band = BandKind {
                radius,
                is_3d,
                separable,
                weighted,
                mixed,
                fitted: None,
            };
            let panel = Panel {
                offset: 0,
                shape: [64, if is_3d { 64 } else { 1 }, 64],
                pitch: 64,
            };
            for columns in [1, GROUP]
                .into_iter()
                .filter(|&columns| columns == 1 || band.shares_coefficients())
            {
                let kernels::Shape {
                    workgroup,
                    tile_quads,
                    tile_rows,
                    ..
                } = profile.shape(band, &panel, columns);
                kernels.extend(options.map(|(forces, filters, damped)| Kernel::Step {
                    band,
                    workgroup,
                    tile_quads,
                    tile_rows,
                    columns,
                    forces,
                    filters,
                    damped,
                }));
            }
        }
    }
    kernels
}

fn validate(kernel: Kernel, precision: Precision) {
    let radius = if let Kernel::Step { band, .. } = kernel {
        band.radius
    } else {
        0
    };
    let source = kernel.source(precision, &[0.75, -0.15, 1.0 / 60.0][..radius]);
    let module = naga::front::wgsl::parse_str(&source)
        .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(&source)));
    let capabilities = if precision == Precision::F64 {
        Capabilities::FLOAT64
    } else {
        Capabilities::empty()
    };
    let info = Validator::new(ValidationFlags::all(), capabilities)
        .validate(&module)
        .unwrap_or_else(|error| panic!("{kernel:?}: {}", error.emit_to_string(&source)));

    let params = module
        .types
        .iter()
        .find(|(_, ty)| ty.name.as_deref() == Some("Params"))
        .unwrap();
    let naga::TypeInner::Struct { members, .. } = &params.1.inner else {
        panic!("Params is a struct")
    };
    let offsets = (0..members.len() - 1)
        .map(|field| 4 * field)
        .chain([SCALARS_OFFSET]);
    assert!(
        members
            .iter()
            .map(|member| member.offset as usize)
            .eq(offsets),
        "{kernel:?}"
    );

    if precision == Precision::Mixed {
        spv::write_vec(&module, &info, &Default::default(), None).unwrap();
        msl::write_string(
            &module,
            &info,
            &msl::Options {
                lang_version: (2, 0),
                ..Default::default()
            },
            &Default::default(),
        )
        .unwrap();
        hlsl::Writer::new(&mut String::new(), &Default::default(), &Default::default())
            .write(&module, &info, None)
            .unwrap();
    }
}

#[test]
fn every_shader_variant_validates_and_translates() {
    use rayon::prelude::*;
    let kernels: std::collections::HashSet<Kernel> = [Profile::HARDWARE, Profile::SOFTWARE]
        .into_iter()
        .flat_map(variants)
        .collect();
    kernels.into_par_iter().for_each(|kernel| {
        [Precision::Mixed, Precision::F64]
            .into_iter()
            .for_each(|precision| validate(kernel, precision))
    });
}

#[test]
fn fields_and_bases_split_across_small_bindings() {
    // The hardware shapes run here too, whatever the adapter.
    for profile in [Profile::HARDWARE, Profile::SOFTWARE] {
        let gpu = open_with(32 << 10, profile);
        [128 * 11, 128 * 150]
            .into_iter()
            .for_each(|len| check_vectors(&gpu, len));
        check_multiply(&gpu, 64 * 300, 64 * 200, 1);
        check_factors(&gpu, 450, 43);
        for (domain, columns) in [(BOX_2D, 2), (BOX_3D, 1), (MAPPED_2D, 4)] {
            let operator = operator_of(domain);
            assert!(operator.mass.len() > gpu.binding_entries);
            check_steps(&gpu, &operator, columns);
        }
    }
}

#[test]
fn a_dispatch_wider_than_one_axis_wraps() {
    let gpu = open_with(
        128 << 20,
        Profile {
            workgroup: 1,
            blend_span: 1,
            ..Profile::SOFTWARE
        },
    );
    let device: &dyn Device = &gpu;
    let len = 4 * 70_016;
    let (x, y) = (
        device.vector(len, &|i| i as f64).unwrap(),
        device.block(len, 1).unwrap(),
    );
    device.copy(y.all(), x.all());
    assert!(
        device
            .download(y.all())
            .unwrap()
            .into_iter()
            .eq((0..len).map(|i| i as f64))
    );
}

#[test]
fn tuning_is_cached_and_keeps_the_answer() {
    let folder = tempfile::tempdir().unwrap();
    let cache = folder.path().join("shapes.json");
    std::fs::write(&cache, "damaged").unwrap();
    let gpu = Gpu {
        tuning_cache: Some(cache.clone()),
        ..open_with(128 << 20, Profile::HARDWARE)
    };
    let operator = operator_of(
        "domain = { kind = 'box', min = [0, 0], max = [1, 1] }\ngrid = { cells = [260, 260], order = 2 }",
    );
    check_steps(&gpu, &operator, 1);
    assert!(std::fs::read_to_string(&cache).unwrap().contains("march"));
    let read_backs = gpu.queue().read_backs;
    gpu.stencil(&operator.stencil).unwrap();
    assert_eq!(
        gpu.queue().read_backs,
        read_backs,
        "a cached shape needs no trial"
    );
}

#[test]
fn sums_queued_together_cost_one_read_back() {
    let gpu = open_with(128 << 20, Profile::SOFTWARE);
    let device: &dyn Device = &gpu;
    let ones = device.vector(640, &|_| 1.0).unwrap();
    let pending = [
        device.dots(ones.all(), ones.all()),
        device.project(ones.all(), ones.all()),
    ];
    assert_eq!(
        pending.map(|sums| device.fetch(sums).unwrap()),
        [[640.0], [640.0]]
    );
    assert_eq!(gpu.queue().read_backs, 1);
}
