//! Black-box tests: one binary, because each one links the whole engine.

mod add;
mod cases;
mod cli;
mod cluster;
mod dashboard;
mod deployment;
mod engine;
mod examples;
mod failover;
mod http;
mod layout;
mod readers;
mod s3;
mod service;
mod sql;
mod support;
mod unattended;
