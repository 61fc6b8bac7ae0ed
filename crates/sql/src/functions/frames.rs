//! Sums, means and variances of doubles over a frame that rows enter and leave.
//!
//! DataFusion subtracts what leaves. One NaN or infinity then spoils every later row, and one huge value their digits.
//! Two stacks need no subtraction, and still constant time for each row on average.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Float64Type;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    count: f64,
    sum: f64,
    /// The sum of squared distances from the mean.
    squares: f64,
}

impl Moments {
    fn of(value: f64) -> Self {
        Self {
            count: 1.0,
            sum: value,
            squares: if value.is_finite() { 0.0 } else { f64::NAN },
        }
    }

    fn and(self, other: Self) -> Self {
        if self.count == 0.0 || other.count == 0.0 {
            return if self.count == 0.0 { other } else { self };
        }
        let (count, gap) = (
            self.count + other.count,
            self.sum / self.count - other.sum / other.count,
        );
        Self {
            count,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares + gap * gap * self.count * other.count / count,
        }
    }

    fn sample_variance(self) -> Option<f64> {
        (self.count > 1.0).then(|| self.squares / (self.count - 1.0))
    }
}

#[derive(Debug)]
pub(super) struct Frame {
    result: fn(Moments) -> Option<f64>,
    /// The older values, oldest last, each together with those before it in this list.
    leaving: Vec<Moments>,
    /// The newer values, and all of them together.
    entered: (Vec<f64>, Moments),
}

impl Frame {
    pub fn of(aggregate: &str) -> Option<Self> {
        let result: fn(Moments) -> Option<f64> = match aggregate {
            "sum" => |all| Some(all.sum),
            "avg" => |all| Some(all.sum / all.count),
            "var" => Moments::sample_variance,
            "stddev" => |all| all.sample_variance().map(f64::sqrt),
            "var_pop" => |all| Some(all.squares / all.count),
            "stddev_pop" => |all| Some((all.squares / all.count).sqrt()),
            _ => return None,
        };
        Some(Self {
            result,
            leaving: Vec::new(),
            entered: Default::default(),
        })
    }

    fn older(&self) -> Moments {
        self.leaving.last().copied().unwrap_or_default()
    }
}

impl Accumulator for Frame {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Float64Type>().iter().flatten() {
            self.entered.0.push(value);
            self.entered.1 = self.entered.1.and(Moments::of(value));
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for _ in values[0].null_count()..values[0].len() {
            if self.leaving.is_empty() {
                for value in std::mem::take(&mut self.entered).0.into_iter().rev() {
                    self.leaving.push(self.older().and(Moments::of(value)));
                }
            }
            self.leaving.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let all = Some(self.older().and(self.entered.1)).filter(|all| all.count > 0.0);
        Ok(all.and_then(self.result).into())
    }

    fn size(&self) -> usize {
        size_of::<Self>()
            + size_of::<Moments>() * self.leaving.capacity()
            + size_of::<f64>() * self.entered.0.capacity()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window's frame is never split")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window's frame is never split")
    }
}
