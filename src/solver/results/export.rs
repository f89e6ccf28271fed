//! The discrete system, for other solvers.

use std::io::{self, BufWriter, Write};

use num_complex::Complex64;

use crate::error::{Error, Result};
use crate::npy;
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;

pub(crate) struct System<'a> {
    pub context: &'a Context,
    pub discretisation: &'a Discretisation,
    pub omega: f64,
}

impl System<'_> {
    pub fn export(&self, matrix: impl Write, rhs: impl Write) -> Result<()> {
        let failed = |error: io::Error| {
            error
                .downcast::<Error>()
                .unwrap_or_else(|error| Error::Io(format!("cannot write the system: {error}")))
        };
        let mass = &self.discretisation.operator.mass;
        let unknowns: Vec<usize> = (0..mass.len()).filter(|&i| mass[i] > 0.0).collect();
        self.write_matrix(BufWriter::new(matrix), &unknowns)
            .map_err(failed)?;
        let mut rhs = BufWriter::new(rhs);
        match self.context.problem.is_complex() {
            true => self.write_rhs(&mut rhs, &unknowns, |value| value),
            false => self.write_rhs(&mut rhs, &unknowns, |value| value.re),
        }
        .and_then(|()| rhs.flush())
        .map_err(failed)
    }

    fn write_matrix(&self, mut to: impl Write, unknowns: &[usize]) -> io::Result<()> {
        let operator = &self.discretisation.operator;
        let omega = self.omega;
        let mut number = vec![0; operator.mass.len()];
        unknowns
            .iter()
            .enumerate()
            .for_each(|(k, &i)| number[i] = k + 1);
        let row = |i: usize| operator.helmholtz_row(i, omega);
        let nonzeros = unknowns.iter().map(|&i| row(i).len());
        let field = if operator.is_complex() {
            "complex"
        } else {
            "real"
        };
        writeln!(
            to,
            "%%MatrixMarket matrix coordinate {field} general\n% omega = {omega}"
        )?;
        writeln!(to, "{0} {0} {1}", unknowns.len(), nonzeros.sum::<usize>())?;
        for &i in unknowns {
            self.context
                .options
                .check_cancel()
                .map_err(io::Error::other)?;
            for (j, value) in row(i) {
                let value = operator.mass[i] * value;
                write!(to, "{} {} {:e}", number[i], number[j as usize], value.re)?;
                match operator.is_complex() {
                    true => writeln!(to, " {:e}", value.im)?,
                    false => writeln!(to)?,
                }
            }
        }
        to.flush()
    }

    fn write_rhs<T: npyz::AutoSerialize>(
        &self,
        to: impl Write,
        unknowns: &[usize],
        convert: fn(Complex64) -> T,
    ) -> io::Result<()> {
        let mut array = npy::begin(to, &[self.context.problem.sources.len(), unknowns.len()])?;
        for source in &self.context.problem.sources {
            let (real, imag) = self
                .discretisation
                .forcing(&self.context.problem, source, self.omega)
                .map_err(io::Error::other)?;
            let value = |i: usize| {
                self.discretisation.operator.mass[i]
                    * Complex64::new(real[i], imag.as_ref().map_or(0.0, |imag| imag[i]))
            };
            array.extend(unknowns.iter().map(|&i| convert(value(i))))?;
        }
        array.finish()
    }
}
