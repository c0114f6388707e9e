//! Tests the whole program. The tests share one binary, since each binary links all of DataFusion.

mod bit_flips;
mod builtin;
mod cluster;
mod cluster_faults;
mod cluster_queries;
mod command_line;
mod errors;
mod faults;
mod files;
mod formats;
mod harness;
mod jobs;
mod layers;
mod limits;
mod loads;
mod manual;
mod members;
mod pictures;
mod published;
mod readings;
mod s3;
mod search;
mod server;
mod sql;
mod storage;
mod warnings;
