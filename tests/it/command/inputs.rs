//! What the command makes of the files and names that people bring.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::f64::consts::PI;
use std::fs;

use super::{BOX, Sandbox};

#[test]
fn check_prints_the_ranges_of_the_medium() {
    let medium = "medium = { equation = 'acoustic', speed = '1 + y', density.file = 'rho.txt' }";
    let sandbox = Sandbox::new(&format!("{BOX}{medium}"));
    fs::write(sandbox.path("rho.txt"), "2 3 2\n2 2 2.5\n").unwrap();
    let plan = sandbox.expect(0, "check p.toml --device cpu").stdout;
    assert!(
        plan.contains("speed 1 to 2.3, density 2 to 3, damping 0\n"),
        "{plan}"
    );
}

#[test]
fn a_polygon_has_the_eigenfrequencies_of_its_shape() {
    // Those of a rectangle and of half a square are π√((m/a)² + (n/b)²). The others are the known
    // lowest of the regular hexagon and of the L.
    let corner = |k: u8| (f64::from(k) * PI / 3.0).sin_cos().into();
    let hexagon = format!("{:?}", (0..6).map(corner).collect::<Vec<[f64; 2]>>());
    for (points, exact, tolerance) in [
        (
            "[[0, 0], [1.6, 1.2], [1, 2], [-0.6, 0.8]]",
            PI * 1.25_f64.sqrt(),
            1e-4,
        ),
        ("[[0, 0], [2, 0], [0, 2]]", PI * 1.25_f64.sqrt(), 1e-4),
        (&hexagon, 7.155_339_1_f64.sqrt(), 2e-4),
        (
            "[[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]",
            9.639_723_8_f64.sqrt(),
            3e-3,
        ),
    ] {
        let sandbox = Sandbox::new(&format!(
            "omega = 3.3\ndomain = {{ kind = 'outline', polygon = true, points = {points} }}\n\
             grid.spacing = 0.05\ndeflation.modes = 1\noutput.plots = false"
        ));
        sandbox.expect(0, "eigs p.toml --device cpu");
        let modes = sandbox
            .report("out/p-modes")
            .frequencies
            .remove(0)
            .deflation
            .unwrap();
        let errors = modes
            .eigenfrequencies
            .iter()
            .map(|lambda| (lambda / exact - 1.0).abs());
        let error = errors.fold(f64::INFINITY, f64::min);
        assert!(error < tolerance, "{error} in {points}");
    }
}

#[test]
fn a_patch_may_be_named_in_any_language() {
    let sandbox = Sandbox::new(
        "omega = 3\ngrid.spacing = 0.05\nsource.at = [0.3, 0.4]\noutput.vtk = true\ndomain.kind = 'overset'\n\
         [[domain.patch]]\nkind = 'box'\nname = 'Büro <1>/会議室'\nmin = [0, 0]\nmax = [1, 1]\nboundary.all = 'wall'",
    );
    sandbox.expect(0, "run p.toml --device cpu");
    assert!(
        sandbox
            .text("out/p/solution.vtm")
            .contains(r#"name="Büro &lt;1&gt;/会議室""#)
    );
    let mut archive =
        zip::ZipArchive::new(fs::File::open(sandbox.path("out/p/coordinates.npz")).unwrap())
            .unwrap();
    let names = npyz::NpyFile::new(archive.by_name("names.npy").unwrap()).unwrap();
    assert_eq!(names.into_vec::<String>().unwrap(), ["Büro <1>/会議室"]);
    sandbox
        .expect(2, r#"check p.toml --set domain.patch.name="a\u001b""#)
        .says("printable");
}

#[test]
fn pictures_know_which_way_is_down() {
    let sandbox = Sandbox::new(&format!(
        "{BOX}source.at = [0.5, 0.5]\nmedium.speed = '1 + y'"
    ));
    // The colour scale runs from dark to light.
    let is_lighter_below = |down: &str| {
        sandbox.expect(
            0,
            &format!("run p.toml --device cpu --set output.down={down}"),
        );
        let bytes = fs::read(sandbox.path("out/p/medium.png")).unwrap();
        let mut reader = png::Decoder::new(std::io::Cursor::new(bytes))
            .read_info()
            .unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut pixels).unwrap();
        let green = |third: usize| {
            pixels[third * frame.height as usize / 3 * frame.line_size
                + frame.width as usize / 2 * 3
                + 1]
        };
        green(2).cmp(&green(1))
    };
    assert_eq!(
        ["+y", "-y", "+x"].map(is_lighter_below),
        [Greater, Less, Equal]
    );
    sandbox
        .expect(2, "check p.toml --set output.down=+z")
        .says("`+y` or `-y`");
}

#[cfg(target_os = "linux")]
#[test]
fn a_mapped_grid_past_the_process_limit_is_refused() {
    let sandbox = Sandbox::new(
        "omega = 5\ndomain = { kind = 'mapped', x = 'r + sin(s)/9', y = 's + sin(t)/9', z = 't' }",
    );
    // Only the last is small enough to be begun.
    for (limit, settings) in [
        ("-v 400000", "grid.cells=130"),
        ("-d 400000", "grid.cells=130"),
        ("-v 400000", "grid.cells=130 --set solver.memory_gb=20"),
        ("-v 400000", "grid.cells=110 --set grid.order=6"),
    ] {
        let line = format!("check p.toml --device cpu --threads 2 --set {settings}");
        sandbox.expect_limited(2, limit, &line).says("memory");
    }
}
