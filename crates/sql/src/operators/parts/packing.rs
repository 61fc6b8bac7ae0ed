//! A batch as few bytes, for a temporary file.
//!
//! Neighbouring rows in a sorted batch are much alike, so most numbers differ from their least by what fits a byte or two.
//! Storing just that is quicker than any general compression, and than writing the rest to disk.

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, RecordBatch, make_array};
use arrow::buffer::{Buffer, OffsetBuffer};
use arrow::datatypes::{ArrowNativeTypeOp, DataType, SchemaRef, ToByteSlice};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};

pub(super) fn pack(rows: &RecordBatch) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    for column in rows.columns() {
        let nulls = column.nulls().filter(|nulls| nulls.null_count() > 0);
        let data = column.to_data();
        match (column.data_type(), column.data_type().primitive_width()) {
            (_, Some(4)) => narrow(&data.buffer::<i32>(0)[..data.len()], &mut out),
            (_, Some(8)) => narrow(&data.buffer::<i64>(0)[..data.len()], &mut out),
            (DataType::Decimal128(..), _) => {
                narrow(&data.buffer::<i128>(0)[..data.len()], &mut out)
            }
            (DataType::Utf8, _) => {
                let texts = column.as_string::<i32>();
                let ends = texts.value_offsets();
                narrow(
                    &Vec::from_iter(ends.windows(2).map(|ends| ends[1] - ends[0])),
                    &mut out,
                );
                let bytes = &texts.value_data()[ends[0] as usize..ends[texts.len()] as usize];
                put(
                    &snap::raw::Encoder::new()
                        .compress_vec(bytes)
                        .map_err(damaged)?,
                    &mut out,
                );
            }
            _ => {
                let alone =
                    RecordBatch::try_from_iter([("", super::block::with_own_text(column))])?;
                let mut writer = StreamWriter::try_new(Vec::new(), alone.schema_ref())?;
                writer.write(&alone)?;
                put(&writer.into_inner()?, &mut out);
                continue;
            }
        }
        put(
            &nulls
                .map(|nulls| nulls.inner().sliced())
                .unwrap_or_default(),
            &mut out,
        );
    }
    Ok(out)
}

pub(super) fn unpack(mut bytes: &[u8], schema: &SchemaRef, rows: usize) -> Result<RecordBatch> {
    let bytes = &mut bytes;
    let mut column = |of: &DataType| -> Result<ArrayRef> {
        let buffers = match (of, of.primitive_width()) {
            (_, Some(4)) => vec![widen::<i32>(bytes, rows)?.into()],
            (_, Some(8)) => vec![widen::<i64>(bytes, rows)?.into()],
            (DataType::Decimal128(..), _) => vec![widen::<i128>(bytes, rows)?.into()],
            (DataType::Utf8, _) => {
                let lengths = widen::<i32>(bytes, rows)?
                    .into_iter()
                    .map(|length| length as usize);
                let text = snap::raw::Decoder::new()
                    .decompress_vec(take(bytes)?)
                    .map_err(damaged)?;
                vec![
                    OffsetBuffer::<i32>::from_lengths(lengths)
                        .into_inner()
                        .into_inner(),
                    text.into(),
                ]
            }
            _ => {
                let alone = StreamDecoder::new().decode(&mut Buffer::from(take(bytes)?))?;
                return Ok(alone.ok_or_else(|| damaged("no rows"))?.column(0).clone());
            }
        };
        let nulls = Some(take(bytes)?)
            .filter(|bits| !bits.is_empty())
            .map(Buffer::from);
        let data = ArrayData::builder(of.clone()).len(rows).buffers(buffers);
        Ok(make_array(data.null_bit_buffer(nulls).build()?))
    };
    let columns = schema
        .fields()
        .iter()
        .map(|field| column(field.data_type()));
    Ok(RecordBatch::try_new(
        schema.clone(),
        columns.collect::<Result<_>>()?,
    )?)
}

/// The bits of any value of its width.
trait Word: ArrowNativeTypeOp + Ord + From<i8> + From<i16> + From<i32> {
    fn low_bits(self) -> i32;
    fn read(bytes: &[u8]) -> Option<Self>;
}

macro_rules! words {
    ($($word:ty),*) => {$(
        impl Word for $word {
            fn low_bits(self) -> i32 {
                self as i32
            }

            fn read(bytes: &[u8]) -> Option<Self> {
                bytes.try_into().ok().map(Self::from_ne_bytes)
            }
        }
    )*};
}
words!(i32, i64, i128);

/// The least value, and then how far each is above that, in as many bytes as the furthest needs.
fn narrow<W: Word>(values: &[W], out: &mut Vec<u8>) {
    let first = values.first().copied().unwrap_or_default();
    let (least, greatest) = (values.iter()).fold((first, first), |(least, greatest), value| {
        (least.min(*value), greatest.max(*value))
    });
    let fits = |most: i32| {
        greatest
            .sub_checked(least)
            .is_ok_and(|span| span <= most.into())
    };
    let above = values
        .iter()
        .map(|value| value.sub_wrapping(least).low_bits());
    put(least.to_byte_slice(), out);
    match () {
        _ if fits(0) => put(&[], out),
        _ if fits(i8::MAX.into()) => put(
            Vec::from_iter(above.map(|by| by as i8)).to_byte_slice(),
            out,
        ),
        _ if fits(i16::MAX.into()) => put(
            Vec::from_iter(above.map(|by| by as i16)).to_byte_slice(),
            out,
        ),
        _ if fits(i32::MAX) => put(Vec::from_iter(above).to_byte_slice(), out),
        _ => put(
            Vec::from_iter(values.iter().map(|value| value.sub_wrapping(least))).to_byte_slice(),
            out,
        ),
    }
}

fn widen<W: Word>(bytes: &mut &[u8], rows: usize) -> Result<Vec<W>> {
    let least = W::read(take(bytes)?).ok_or_else(|| damaged("no least value"))?;
    let above = take(bytes)?;
    let plus = |by: W| least.add_wrapping(by);
    Ok(match above.len() / rows.max(1) {
        0 => vec![least; rows],
        1 => above
            .iter()
            .map(|by| plus(by.cast_signed().into()))
            .collect(),
        2 => (above.as_chunks().0.iter())
            .map(|by| plus(i16::from_ne_bytes(*by).into()))
            .collect(),
        4 => (above.as_chunks().0.iter())
            .map(|by| plus(i32::from_ne_bytes(*by).into()))
            .collect(),
        _ => (above.chunks_exact(size_of::<W>()))
            .map(|by| plus(W::read(by).unwrap_or_default()))
            .collect(),
    })
}

fn put(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&bytes.len().to_ne_bytes());
    out.extend_from_slice(bytes);
}

fn take<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    let taken = (bytes.split_first_chunk())
        .and_then(|(length, rest)| rest.split_at_checked(usize::from_ne_bytes(*length)));
    let (taken, rest) = taken.ok_or_else(|| damaged("it ends too soon"))?;
    *bytes = rest;
    Ok(taken)
}

fn damaged(cause: impl std::fmt::Display) -> DataFusionError {
    internal_datafusion_err!("a temporary file is damaged: {cause}")
}
