mod agreement;
mod box_sets;
mod evaluation;
mod limits;
mod samples;
mod types;
