//! Updates, joins and distinct counts cost only the change.

mod costs;
mod histories;
mod shapes;
