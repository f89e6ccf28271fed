//! What only the wgpu back end has: split buffers, shapes, launch counts and failures.

mod variants;

use super::*;
use crate::device::tests::fitted::{Case, Medium, check_fitted};
use crate::device::tests::*;
use crate::options::Options;
use crate::wave::{Clock, Filter, Space, WaveSolver};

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
        tuner: None,
        ..Gpu::with_limits(&adapter, Precision::Mixed, limits, profile).unwrap()
    }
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
        crate::device::tests::check_remember(&gpu, 64 * 301);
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
fn wide_steps_match_their_rows_in_every_shape_and_across_small_bindings() {
    use crate::problem::Condition::{Absorbing as A, Dirichlet as D, Neumann as N};
    use Medium::*;
    let hardware = open_with(80 << 10, Profile::HARDWARE);
    let software = Profile {
        worth_large_tiles: 0,
        ..Profile::SOFTWARE
    };
    let software = open_with(64 << 10, software);
    let cases = [
        (
            &hardware,
            6,
            &[(41, [A, N]), (13, [D, A]), (19, [A, D])][..],
            Density,
            1,
        ),
        (
            &hardware,
            5,
            &[(12, [N, A]), (11, [A, A]), (17, [A, A])],
            Uniform,
            2,
        ),
        (&hardware, 6, &[(9, [A, D]), (3, [N, D])], Density, 3),
        (&hardware, 3, &[(601, [D, A]), (34, [A, N])], Speed, 2),
        (
            &hardware,
            2,
            &[(4, [D, N]), (3, [N, N]), (8, [N, D])],
            Speed,
            1,
        ),
        (
            &software,
            5,
            &[(37, [N, D]), (14, [D, N]), (27, [N, N])],
            Uniform,
            1,
        ),
        (
            &software,
            2,
            &[(23, [D, D]), (7, [N, D]), (10, [D, N])],
            Density,
            2,
        ),
        (&software, 4, &[(150, [A, A]), (49, [N, A])], Density, 1),
    ];
    for (gpu, radius, axes, medium, columns) in cases {
        check_fitted(
            gpu,
            &Case {
                radius,
                axes: axes.to_vec(),
                medium,
                columns,
            },
        );
    }
}

#[test]
fn tuning_is_cached_and_keeps_the_answer() {
    let folder = tempfile::tempdir().unwrap();
    let cache = folder.path().join("shapes.json");
    std::fs::write(&cache, "damaged").unwrap();
    let operator = operator_of(
        "domain = { kind = 'box', min = [0, 0], max = [1, 1] }\ngrid = { cells = [180, 180], order = 2 }",
    );
    let march = |tuner| {
        let gpu = Gpu {
            tuner,
            ..open_with(128 << 20, Profile::HARDWARE)
        };
        let device: &dyn Device = &gpu;
        let levels = [0, 1].map(|_| device.block(operator.mass.len(), 2).unwrap());
        device.write(levels[0].column(1), &|i| f64::from(operator.mass[i] > 0.0));
        let factors = [2.0, -1.0, 1.0 / operator.row_sum_bound];
        let step = |n: usize| Step::new(levels[n % 2].all(), levels[1 - n % 2].all(), factors);
        device.steps(
            &device.stencil(&operator.stencil).unwrap(),
            &Vec::from_iter((0..200).map(step)),
        );
        let trial_read_backs = gpu.queue().read_backs;
        (
            device.download(levels[0].column(1)).unwrap(),
            trial_read_backs,
        )
    };
    let (plain, _) = march(None);
    let (tuned, trials) = march(Some(Tuner::new(cache.clone())));
    assert!(
        trials > 0
            && std::fs::read_to_string(&cache)
                .unwrap()
                .contains("2^1 columns")
    );
    assert!(
        plain
            .iter()
            .zip(tuned)
            .all(|(plain, tuned)| (plain - tuned).abs() < 1e-2)
    );
    assert_eq!(
        march(Some(Tuner::new(cache))).1,
        0,
        "a cached shape needs no trial"
    );
}

#[test]
fn patches_share_their_launches_in_a_step_and_a_v_cycle() {
    const COLUMNS: usize = 3;
    let operator = Arc::new(operator_of(TWO_HOLES));
    let gpu = Arc::new(open_with(128 << 20, Profile::HARDWARE));
    let launches = |work: &dyn Fn()| {
        let before = gpu.queue().launches;
        work();
        gpu.queue().launches - before
    };
    let space = Arc::new(Space::new(gpu.clone(), operator, Options::default()).unwrap());
    let [x, y] = [0, 1].map(|_| space.block(COLUMNS).unwrap());
    let step = [Step::new(x.all(), y.all(), [2.0, -1.0, 0.0])];
    assert_eq!(launches(&|| gpu.steps(&space.stencil, &step)), 3);

    let wave = WaveSolver::new(space, Filter::waveholtz(Clock::implicit(3.0), 1), 1).unwrap();
    let cycles = wave.filter.steps() * wave.inner_iterations().unwrap();
    let all = launches(&|| wave.filtered(y.column(0), x.column(0), &[0]).unwrap());
    assert!(
        all <= 64 * cycles,
        "{all} launches for {cycles} V-cycles, each with 4 around it"
    );
}

#[test]
fn a_dropped_submission_is_noticed_at_the_next_read_back() {
    let gpu = open_with(128 << 20, Profile::SOFTWARE);
    let device: &dyn Device = &gpu;
    gpu.queue().fault = Some(Fault::DropSubmission(2));
    let vectors = [0; 3].map(|_| device.vector(64, &|_| 1.0).unwrap());
    let error = device.download(vectors[2].all()).unwrap_err();
    assert!(error.to_string().contains("did not complete"), "{error}");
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
