//! One client's statements, from its login to its end.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use lakewright_sql::Argument;
use pgwire::api::Type;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, CloseComplete, Parse, ParseComplete, PortalSuspended,
    TARGET_TYPE_BYTE_STATEMENT,
};
use pgwire::messages::response::{
    CommandComplete, EmptyQueryResponse, ReadyForQuery, TransactionStatus,
};
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Message};
use tokio::sync::Notify;

use crate::portal::{Cursor, Formats};
use crate::statements::{Sql, Statement, split};
use crate::text::without_qualifiers;
use crate::types::sent_as;
use crate::wire::Wire;
use crate::{Backend, Failure, Request, Rows, Settings, parameters};

/// Drivers keep up to 256.
const MOST_PREPARED: usize = 1024;
const MOST_PREPARED_BYTES: usize = 4 << 20;
const MOST_PORTALS: usize = 16;

pub(crate) struct Session<'a> {
    wire: &'a mut Wire,
    backend: Arc<dyn Backend>,
    settings: Settings,
    prepared: HashMap<String, Prepared>,
    /// Cursors too.
    portals: HashMap<String, Portal>,
    /// Only reported: each query reads the latest versions.
    in_transaction: bool,
}

struct Prepared {
    statement: Statement,
    bytes: usize,
    parameters: Vec<Option<Type>>,
    /// As it was last described.
    columns: Option<SchemaRef>,
}

struct Portal {
    statement: Statement,
    /// The prepared statement that it was bound from.
    origin: Option<String>,
    arguments: Vec<Argument>,
    formats: Formats,
    cursor: Option<Cursor>,
}

impl Portal {
    fn of(statement: Statement) -> Self {
        Self {
            statement,
            origin: None,
            arguments: Vec::new(),
            formats: Formats::default(),
            cursor: None,
        }
    }
}

impl<'a> Session<'a> {
    pub fn new(wire: &'a mut Wire, backend: Arc<dyn Backend>, settings: Settings) -> Self {
        Self {
            wire,
            backend,
            settings,
            prepared: HashMap::new(),
            portals: HashMap::new(),
            in_transaction: false,
        }
    }

    pub async fn run(mut self, cancelled: &Notify) -> Result<(), Failure> {
        self.ready().await?;
        // After an error, the rest of a batch of messages is passed over.
        let mut is_skipping = false;
        while let Some(message) = self.wire.receive().await? {
            let ends_batch = matches!(message, Message::Sync(_) | Message::Query(_));
            if matches!(message, Message::Terminate(_)) {
                break;
            }
            if !is_skipping {
                let outcome = tokio::select! {
                    outcome = self.answer(message) => outcome,
                    () = cancelled.notified() => Err(Failure::new("57014", "canceling statement due to user request")),
                };
                if let Err(failure) = outcome {
                    self.wire.report("ERROR", failure).await?;
                    is_skipping = true;
                }
            }
            if ends_batch {
                is_skipping = false;
                self.ready().await?;
            }
        }
        Ok(())
    }

    async fn ready(&mut self) -> Result<(), Failure> {
        // A cursor that SQL declared lasts until it is closed, or a transaction ends.
        self.portals
            .retain(|_, portal| self.in_transaction || portal.origin.is_none());
        let status = if self.in_transaction {
            TransactionStatus::Transaction
        } else {
            TransactionStatus::Idle
        };
        self.wire
            .send(Reply::ReadyForQuery(ReadyForQuery::new(status)))
            .await?;
        Ok(self.wire.flush().await?)
    }

    async fn answer(&mut self, message: Message) -> Result<(), Failure> {
        let reply = match message {
            Message::Query(query) => return self.simple_query(&query.query).await,
            Message::Parse(parse) => self.parse(parse)?,
            Message::Bind(bind) => self.bind(bind)?,
            Message::Describe(target) if target.target_type == TARGET_TYPE_BYTE_STATEMENT => {
                self.describe_statement(target.name.unwrap_or_default())
                    .await?
            }
            Message::Describe(target) => {
                let name = target.name.unwrap_or_default();
                let mut portal = self.take_portal(&name)?;
                let columns = self.columns_of(&mut portal, true).await?;
                let reply = columns.map_or(Reply::NoData(NoData::new()), |columns| {
                    portal.formats.describe(&columns)
                });
                self.portals.insert(name, portal);
                reply
            }
            Message::Execute(execute) => {
                let name = execute.name.unwrap_or_default();
                let mut portal = self.take_portal(&name)?;
                let reply = self
                    .execute(&mut portal, execute.max_rows.try_into().unwrap_or(0))
                    .await?;
                self.portals.insert(name, portal);
                reply
            }
            Message::Close(target) => {
                let name = target.name.unwrap_or_default();
                match target.target_type {
                    TARGET_TYPE_BYTE_STATEMENT => drop(self.prepared.remove(&name)),
                    _ => drop(self.portals.remove(&name)),
                }
                Reply::CloseComplete(CloseComplete::new())
            }
            Message::Flush(_) => return Ok(self.wire.flush().await?),
            Message::Sync(_) => return Ok(()),
            _ => return Err(Failure::protocol("this port takes no such message")),
        };
        Ok(self.wire.send(reply).await?)
    }

    async fn simple_query(&mut self, text: &str) -> Result<(), Failure> {
        let mut statements = split(text, &self.backend.schemas())?;
        statements.extend(statements.is_empty().then_some(Statement::Empty));
        for mut portal in statements.into_iter().map(Portal::of) {
            if let Some(columns) = self.columns_of(&mut portal, true).await? {
                self.wire.send(portal.formats.describe(&columns)).await?;
            }
            let reply = self.execute(&mut portal, 0).await?;
            self.wire.send(reply).await?;
        }
        Ok(())
    }

    fn parse(
        &mut self,
        Parse {
            name,
            query,
            type_oids,
            ..
        }: Parse,
    ) -> Result<Reply, Failure> {
        let mut statements = split(&query, &self.backend.schemas())?;
        let statement = statements.pop().unwrap_or(Statement::Empty);
        if !statements.is_empty() {
            return Err(Failure::new(
                "42601",
                "cannot insert multiple commands into a prepared statement",
            ));
        }
        let given = |oid| Type::from_oid(oid).filter(|given| *given != Type::UNKNOWN);
        let mut parameters = Vec::from_iter(type_oids.into_iter().map(given));
        if let Statement::Query(sql) | Statement::Declare { sql, .. } = &statement {
            parameters.resize(sql.parameters.max(parameters.len()), None);
        }
        let name = name.unwrap_or_default();
        self.prepared.remove(&name);
        let bytes = name.len() + query.len() + size_of_val(&parameters[..]);
        let held: usize = self.prepared.values().map(|prepared| prepared.bytes).sum();
        if self.prepared.len() >= MOST_PREPARED || held + bytes > MOST_PREPARED_BYTES {
            return Err(Failure::new(
                "54000",
                "too many statements are prepared. Close some",
            ));
        }
        self.prepared.insert(
            name,
            Prepared {
                statement,
                bytes,
                parameters,
                columns: None,
            },
        );
        Ok(Reply::ParseComplete(ParseComplete::new()))
    }

    fn bind(&mut self, bind: Bind) -> Result<Reply, Failure> {
        let origin = bind.statement_name.unwrap_or_default();
        let prepared = self.prepared(&origin)?;
        if bind.parameters.len() != prepared.parameters.len() {
            let (given, needed) = (bind.parameters.len(), prepared.parameters.len());
            return Err(Failure::protocol(format!(
                "the statement has {needed} parameters, and {given} were given"
            )));
        }
        let formats = Formats(bind.parameter_format_codes);
        let argument = |(index, given): (usize, &Option<Type>)| {
            let argument = parameters::argument(
                given.as_ref(),
                bind.parameters[index].as_deref(),
                formats.is_binary(index),
            );
            let name = given.as_ref().map_or("text", Type::name);
            argument.ok_or_else(|| {
                Failure::new(
                    "22P02",
                    format!(
                        "${} is no {name} that this port reads. Send it as text",
                        index + 1
                    ),
                )
            })
        };
        let portal = Portal {
            arguments: prepared
                .parameters
                .iter()
                .enumerate()
                .map(argument)
                .collect::<Result<_, _>>()?,
            formats: Formats(bind.result_column_format_codes),
            origin: Some(origin),
            ..Portal::of(prepared.statement.clone())
        };
        self.add_portal(bind.portal_name.unwrap_or_default(), portal)?;
        Ok(Reply::BindComplete(BindComplete::new()))
    }

    async fn describe_statement(&mut self, name: String) -> Result<Reply, Failure> {
        let prepared = self.prepared(&name)?;
        let arguments = prepared
            .parameters
            .iter()
            .map(|given| parameters::placeholder(given.as_ref()))
            .collect();
        let columns = match prepared.statement.clone() {
            Statement::Query(sql) => {
                let mut rows = self.start(sql, arguments, true).await?;
                futures::TryStreamExt::try_next(&mut rows.batches).await?;
                Some(rows.schema)
            }
            other => self.columns_of(&mut Portal::of(other), true).await?,
        };
        let prepared = self.prepared(&name)?;
        let mut oids = Vec::new();
        for (number, given) in (1..).zip(&mut prepared.parameters) {
            let inferred = columns
                .as_ref()
                .and_then(|columns| columns.metadata().get(&format!("${number}")));
            let inferred = inferred
                .and_then(|name| name.parse().ok())
                .unwrap_or(DataType::Utf8);
            oids.push(given.get_or_insert_with(|| sent_as(&inferred).0).oid());
        }
        prepared.columns = columns.clone();
        self.wire
            .send(Reply::ParameterDescription(ParameterDescription::new(oids)))
            .await?;
        Ok(columns.map_or(Reply::NoData(NoData::new()), |columns| {
            Formats::default().describe(&columns)
        }))
    }

    /// Starts its query, if it has one. Unless it `tells` the client of them, they are those that it was last told.
    async fn columns_of(
        &mut self,
        portal: &mut Portal,
        tells: bool,
    ) -> Result<Option<SchemaRef>, Failure> {
        let cursor = match &portal.statement {
            _ if let Some(cursor) = &portal.cursor => return Ok(Some(cursor.schema().clone())),
            Statement::Query(sql) => {
                let rows = self
                    .start(sql.clone(), portal.arguments.clone(), false)
                    .await?;
                let origin = portal
                    .origin
                    .as_ref()
                    .and_then(|name| self.prepared.get_mut(name));
                let mut promise = origin.map(|prepared| &mut prepared.columns);
                if let Some(promise) = promise.as_mut().filter(|_| tells) {
                    **promise = Some(rows.schema.clone());
                }
                Cursor::new(rows, promise.and_then(|promise| promise.as_ref()))?
            }
            Statement::Show(name) => {
                let unknown = || {
                    Failure::new(
                        "42704",
                        format!("unrecognized configuration parameter {name:?}"),
                    )
                };
                Cursor::of_text(name, self.settings.get(name).ok_or_else(unknown)?)?
            }
            Statement::Fetch { cursor, .. } => {
                let cursor = self
                    .portals
                    .get(cursor)
                    .and_then(|portal| portal.cursor.as_ref());
                return cursor
                    .map(|cursor| Some(cursor.schema().clone()))
                    .ok_or_else(no_such_cursor);
            }
            _ => return Ok(None),
        };
        Ok(Some(portal.cursor.insert(cursor).schema().clone()))
    }

    /// Sends at most `limit` rows, or with 0 all, and gives the message that ends them.
    async fn execute(&mut self, portal: &mut Portal, limit: usize) -> Result<Reply, Failure> {
        self.columns_of(portal, false).await?;
        let done = |tag: String| Reply::CommandComplete(CommandComplete::new(tag));
        if let Some(cursor) = &mut portal.cursor {
            return Ok(
                match cursor.send(self.wire, &portal.formats, limit).await? {
                    sent if limit > 0 && sent == limit => {
                        Reply::PortalSuspended(PortalSuspended::new())
                    }
                    _ if matches!(portal.statement, Statement::Show(_)) => done("SHOW".into()),
                    sent => done(format!("SELECT {sent}")),
                },
            );
        }
        let tag = match portal.statement.clone() {
            Statement::Empty | Statement::Query(_) | Statement::Show(_) => {
                return Ok(Reply::EmptyQueryResponse(EmptyQueryResponse::new()));
            }
            Statement::Fetch { cursor: name, rows } => {
                let mut declared = self.take_portal(&name)?;
                let cursor = declared.cursor.as_mut().ok_or_else(no_such_cursor)?;
                let sent = cursor.send(self.wire, &portal.formats, rows).await?;
                self.portals.insert(name, declared);
                return Ok(done(format!("FETCH {sent}")));
            }
            Statement::Declare { cursor, sql } => {
                let mut declared = Portal {
                    arguments: portal.arguments.clone(),
                    ..Portal::of(Statement::Query(sql))
                };
                self.columns_of(&mut declared, true).await?;
                self.add_portal(cursor, declared)?;
                "DECLARE CURSOR"
            }
            Statement::Begin => {
                self.in_transaction = true;
                "BEGIN"
            }
            Statement::End(tag) => {
                self.in_transaction = false;
                self.portals.clear();
                tag
            }
            Statement::Pass(tag) => tag,
            Statement::Set { name, value } => {
                if let Some(warning) = self.settings.set(&name, value.as_deref())? {
                    self.wire.report("WARNING", warning).await?;
                }
                "SET"
            }
            Statement::DiscardAll => {
                self.settings.set("all", None)?;
                self.prepared.clear();
                self.portals.clear();
                "DISCARD ALL"
            }
            Statement::Deallocate(name) => {
                self.prepared
                    .retain(|own, _| name.as_ref().is_some_and(|name| name != own));
                if name.is_some() {
                    "DEALLOCATE"
                } else {
                    "DEALLOCATE ALL"
                }
            }
            Statement::Close(name) => {
                self.portals
                    .retain(|own, _| name.as_ref().is_some_and(|name| name != own));
                "CLOSE CURSOR"
            }
        };
        Ok(done(tag.into()))
    }

    async fn start(
        &mut self,
        sql: Sql,
        arguments: Vec<Argument>,
        describes_only: bool,
    ) -> Result<Rows, Failure> {
        let (settings, is_of_catalog) = (self.settings.clone(), sql.is_of_catalog);
        let sql = without_qualifiers(&sql.text, &settings.database, &self.backend.schemas())?;
        self.backend
            .start(Request {
                sql,
                arguments,
                is_of_catalog,
                describes_only,
                settings,
            })
            .await
    }

    fn prepared(&mut self, name: &str) -> Result<&mut Prepared, Failure> {
        let unknown = || {
            Failure::new(
                "26000",
                format!("prepared statement {name:?} does not exist"),
            )
        };
        self.prepared.get_mut(name).ok_or_else(unknown)
    }

    /// A portal is out of the map while it is worked on, so that an error or a cancellation ends its query.
    fn take_portal(&mut self, name: &str) -> Result<Portal, Failure> {
        self.portals.remove(name).ok_or_else(no_such_cursor)
    }

    fn add_portal(&mut self, name: String, portal: Portal) -> Result<(), Failure> {
        if self.portals.len() >= MOST_PORTALS && !self.portals.contains_key(&name) {
            return Err(Failure::new(
                "54000",
                "too many cursors are open. Close some",
            ));
        }
        self.portals.insert(name, portal);
        Ok(())
    }
}

fn no_such_cursor() -> Failure {
    Failure::new("34000", "there is no such cursor, or an error has ended it")
}
