mod agreement;
mod evaluation;
mod limits;
mod samples;
mod types;
