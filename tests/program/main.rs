//! Tests of the whole program. They share one binary, since each would link all of DataFusion.

mod command_line;
mod files;
mod harness;
mod loads;
mod manual;
mod pictures;
mod published;
mod sql;
mod storage;
