//! Symmetric positive definite matrices, of which only the lower triangle is read.
//!
//! Large ones are worked on in blocks, on all cores. The blocks have a fixed size, so the result
//! does not depend on the number of threads.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::Error;

/// Wide enough for matrix products to run at full speed, and narrow enough to share out evenly.
const BLOCK: usize = 384;

/// Gives `work` each block of `width` columns, with the index of its first column.
pub(crate) fn for_column_blocks(
    mut matrix: MatMut<'_, f64>,
    width: usize,
    work: impl Fn(usize, MatMut<'_, f64>) + Sync,
) {
    if matrix.ncols() <= width {
        return work(0, matrix);
    }
    let mut blocks = Vec::new();
    while matrix.ncols() > 0 {
        let taken = width.min(matrix.ncols());
        let (block, rest) = matrix.split_at_col_mut(taken);
        blocks.push((blocks.len() * width, block));
        matrix = rest;
    }
    blocks.into_par_iter().with_max_len(1).for_each(|(first, block)| work(first, block));
}

/// Adds `scale · left · rightᵀ` to the lower triangle of `target`. What lies above may change too.
pub(crate) fn add_product(
    target: MatMut<'_, f64>,
    scale: f64,
    left: MatRef<'_, f64>,
    right: MatRef<'_, f64>,
) {
    if left.ncols() == 0 || scale == 0.0 {
        return;
    }
    for_column_blocks(target, BLOCK, |first, block| {
        let right = right.subrows(first, block.ncols()).transpose();
        matmul(
            block.get_mut(first.., ..),
            Accum::Add,
            left.get(first.., ..),
            right,
            scale,
            Par::Seq,
        );
    });
}

/// The Cholesky factor `L` of a matrix `L Lᵀ`.
pub(crate) struct Factor(Mat<f64>);

impl Factor {
    pub(crate) fn new(mut matrix: Mat<f64>) -> Result<Self, Error> {
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(BLOCK, Par::Seq, Default::default()));
        let mut rest = matrix.as_mut();
        while rest.ncols() > 0 {
            let width = BLOCK.min(rest.ncols());
            let (mut corner, _, mut panel, mut trailing) = rest.split_at_mut(width, width);
            let stack = MemStack::new(&mut scratch);
            cholesky_in_place(
                corner.rb_mut(),
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .map_err(|_| Error::NotPositiveDefinite)?;
            solve_lower(corner.rb(), panel.rb_mut().transpose_mut());
            add_product(trailing.rb_mut(), -1.0, panel.rb(), panel.rb());
            rest = trailing;
        }
        Ok(Self(matrix))
    }

    /// Replaces `columns` by `L⁻¹ columns`.
    pub(crate) fn whiten(&self, columns: MatMut<'_, f64>) {
        solve_lower(self.0.as_ref(), columns);
    }

    /// Replaces `columns` by `(L Lᵀ)⁻¹ columns`.
    pub(crate) fn solve(&self, columns: MatMut<'_, f64>) {
        solve_both(self.0.as_ref(), columns);
    }

    /// The whole inverse, both triangles.
    pub(crate) fn inverse(&self) -> Mat<f64> {
        let size = self.0.nrows();
        let mut inverse = Mat::identity(size, size);
        // Below the diagonal, a column of the inverse depends only on the factor from there on.
        for_column_blocks(inverse.as_mut(), BLOCK, |first, block| {
            solve_both(self.0.get(first.., first..), block.get_mut(first.., ..));
        });
        mirror(&mut inverse);
        inverse
    }

    pub(crate) fn inverse_diagonal(&self) -> Vec<f64> {
        let size = self.0.nrows();
        let mut inverse = Mat::identity(size, size);
        for_column_blocks(inverse.as_mut(), BLOCK, |first, block| {
            let (factor, block) = (self.0.get(first.., first..), block.get_mut(first.., ..));
            solve_lower_triangular_in_place(factor, block, Par::Seq);
        });
        column_squares(&inverse)
    }

    pub(crate) fn log_determinant(&self) -> f64 {
        (0..self.0.nrows()).map(|i| 2.0 * self.0[(i, i)].ln()).sum()
    }
}

/// Copies the lower triangle onto the upper one.
pub(crate) fn mirror(matrix: &mut Mat<f64>) {
    // Tiles keep both the rows and the columns in the cache.
    const TILE: usize = 32;
    let size = matrix.nrows();
    for left in (0..size).step_by(TILE) {
        for row in left..size {
            for column in left..(left + TILE).min(row) {
                matrix[(column, row)] = matrix[(row, column)];
            }
        }
    }
}

fn solve_lower(factor: MatRef<'_, f64>, columns: MatMut<'_, f64>) {
    for_column_blocks(columns, BLOCK, |_, block| {
        solve_lower_triangular_in_place(factor, block, Par::Seq);
    });
}

fn solve_both(factor: MatRef<'_, f64>, mut columns: MatMut<'_, f64>) {
    solve_lower_triangular_in_place(factor, columns.rb_mut(), Par::Seq);
    solve_upper_triangular_in_place(factor.transpose(), columns, Par::Seq);
}

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    faer::RowRef::from_slice(left) * faer::ColRef::from_slice(right)
}

/// `matrixᵀ · vector`.
pub(crate) fn transposed_times(matrix: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    (0..matrix.ncols()).map(|column| dot(matrix.col_as_slice(column), vector)).collect()
}

/// The diagonal of `matrixᵀ · matrix`.
pub(crate) fn column_squares(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.col_iter().map(|column| column.squared_norm_l2()).collect()
}

/// A vector as a matrix of one column.
pub(crate) fn as_column(vector: &mut [f64]) -> MatMut<'_, f64> {
    let rows = vector.len();
    MatMut::from_column_major_slice_mut(vector, rows, 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matrix_of_several_blocks_times_its_inverse_is_the_identity() {
        let size = 2 * BLOCK + 17;
        // The covariance of a random walk, whose determinant is 1.
        let matrix = Mat::from_fn(size, size, |i, j| 1.0 + i.min(j) as f64);
        let factor = Factor::new(matrix.clone()).unwrap();
        assert!(factor.log_determinant().abs() < 1e-9);
        let error = &matrix * factor.inverse() - Mat::<f64>::identity(size, size);
        assert!(error.norm_max() < 1e-9);
    }
}
