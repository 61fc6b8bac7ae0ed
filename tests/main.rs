//! Black-box tests: one binary, because each one links the whole engine.

mod add;
mod buckets;
mod cases;
mod changing;
mod cli;
mod cluster;
mod dashboard;
mod deployment;
mod engine;
mod examples;
mod failover;
mod filters;
mod http;
mod layout;
mod readers;
mod service;
mod sql;
mod sql_port;
mod support;
mod unattended;
