//! Each method, plain and augmented, against a dense solve.

use faer::linalg::solvers::Solve;

use super::*;
use crate::dense;
use crate::device::noise;
use crate::device::tests::every_device;
use crate::problem::Precision;

const SIZE: usize = 64;
const METHODS: [Method; 4] = [Method::Fpi, Method::Cg, Method::Gmres, Method::Bicgstab];

fn random(seed: u64, rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |i, j| noise(seed, j * rows + i))
}

fn upload(device: &dyn Device, matrix: &Matrix) -> Block {
    let block = device.block(SIZE, matrix.ncols()).unwrap();
    (0..matrix.ncols()).for_each(|j| device.write(block.column(j), &|i| matrix[(i, j)]));
    block
}

/// A dense matrix, with the projection I − C·Tᵀ.
struct Dense<'a> {
    device: &'a dyn Device,
    matrix: Block,
    range: Block,
    test: Block,
}

impl System for Dense<'_> {
    fn apply(&self, y: View, x: View, active: &[usize]) -> Result<()> {
        for &column in active {
            self.device.zero(y.column(column));
            self.device.combine(
                y.column(column),
                self.matrix.all(),
                &self.device.download(x.column(column))?,
            );
        }
        Ok(())
    }

    fn deflated(&self) -> usize {
        self.range.all().count()
    }

    fn measure(&self, v: View) -> Vec<Pending> {
        vec![self.device.project(self.test.all(), v)]
    }

    fn remove(&self, v: View, mut measure: Vec<Pending>) -> Result<Matrix> {
        let removed = self.device.fetch(measure.remove(0))?;
        self.device.combine(v, self.range.all(), &negated(&removed));
        Ok(dense::from_columns(self.deflated(), v.count(), &removed))
    }
}

/// Solves A X = B, augmented with the columns of W.
fn solve(
    device: &dyn Device,
    method: Method,
    a: &Matrix,
    w: &Matrix,
    b: &Matrix,
    reduction: f64,
) -> (Matrix, Vec<Track>) {
    let q = (a * w).qr().compute_thin_Q();
    let test = if matches!(method, Method::Cg | Method::Fpi) {
        w * dense::inverse(&(q.transpose() * w))
    } else {
        q.clone()
    };
    let system = Dense {
        device,
        matrix: upload(device, a),
        range: upload(device, &q),
        test: upload(device, &test),
    };
    let workspace = Workspace::new(device, method, SIZE, b.ncols(), 7).unwrap();
    device.copy(workspace.r.all(), upload(device, b).all());
    let mut monitor = Monitor {
        tracks: vec![Track::new(reduction, 2000); b.ncols()],
        observer: &|_| (),
    };
    let remainder = workspace.solve(device, &system, &mut monitor).unwrap();
    let x: Vec<f64> = (0..b.ncols())
        .flat_map(|column| device.download(workspace.x.column(column)).unwrap())
        .collect();
    (
        dense::from_columns(SIZE, b.ncols(), &x)
            + w * dense::inverse(&(q.transpose() * a * w)) * remainder,
        monitor.tracks,
    )
}

/// A matrix whose spectrum is like WaveHoltz's, with three small eigenvalues, and their vectors.
fn waveholtz_like(skew: f64) -> (Matrix, Matrix) {
    let vectors = random(1, SIZE, SIZE).qr().compute_thin_Q() + skew * random(2, SIZE, SIZE);
    let value = |j: usize| {
        if j < 3 {
            0.03 + 0.02 * j as f64
        } else {
            0.95 + 0.4 * noise(3, j)
        }
    };
    (
        Matrix::from_fn(SIZE, SIZE, |i, j| vectors[(i, j)] * value(j)) * dense::inverse(&vectors),
        vectors.subcols(0, 3).to_owned(),
    )
}

#[test]
fn every_method_matches_a_dense_solve_and_gains_from_rough_modes() {
    let mut b = random(4, SIZE, 3);
    b.col_mut(1).fill(0.0);
    for device in every_device() {
        let (reduction, error) = if device.precision() == Precision::F64 {
            (1e-11, 1e-9)
        } else {
            (1e-5, 1e-3)
        };
        for (method, skew) in METHODS
            .into_iter()
            .flat_map(|method| [(method, 0.0), (method, 0.03)])
            .filter(|&case| case != (Method::Cg, 0.03))
        {
            let (a, modes) = waveholtz_like(skew);
            let exact = a.partial_piv_lu().solve(&b);
            let spent =
                [Matrix::zeros(SIZE, 0), modes + 0.002 * random(5, SIZE, 3)].map(|w| {
                    let (x, tracks) = solve(&*device, method, &a, &w, &b, reduction);
                    assert!(
                        (x - &exact).norm_l2() < error * exact.norm_l2(),
                        "{method:?} with skew {skew} and {} modes",
                        w.ncols()
                    );
                    assert!(tracks.iter().all(|track| track.stop == Some(Stop::Reached)
                        && track.history.len() == track.spent));
                    assert_eq!(tracks[1].spent, 0);
                    tracks[0].spent
                });
            assert!(spent[1] < spent[0], "{method:?} took {spent:?}");
        }
    }
}

#[test]
fn failures_end_cleanly_with_their_reason() {
    let device = crate::device::open("cpu", Precision::F64).unwrap();
    let first_unit = Matrix::from_fn(SIZE, 1, |i, _| f64::from(i == 0));
    let stop = |method, a: &Matrix| {
        solve(
            &*device,
            method,
            a,
            &Matrix::zeros(SIZE, 0),
            &first_unit,
            1e-10,
        )
        .1[0]
            .stop
            .unwrap()
    };
    let shift = Matrix::from_fn(SIZE, SIZE, |i, j| f64::from(i == (j + 1) % SIZE));
    assert!(
        matches!(stop(Method::Cg, &-dense::identity(SIZE)), Stop::Breakdown(reason) if reason.contains("not positive"))
    );
    assert!(
        matches!(stop(Method::Bicgstab, &shift), Stop::Breakdown(reason) if reason.contains("shadow"))
    );
    assert!(
        matches!(stop(Method::Gmres, &Matrix::zeros(SIZE, SIZE)), Stop::Breakdown(reason) if reason.contains("singular"))
    );
    assert_eq!(stop(Method::Gmres, &shift), Stop::Stagnated);
    assert_eq!(
        stop(Method::Fpi, &(3.0 * dense::identity(SIZE))),
        Stop::BlewUp
    );
    METHODS.into_iter().for_each(|method| {
        assert_eq!(
            stop(method, &(f64::NAN * dense::identity(SIZE))),
            Stop::BlewUp
        )
    });
}
