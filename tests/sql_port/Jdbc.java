// Checks the project of mod.rs through PostgreSQL's JDBC driver, at the URL that it is given.

import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

public class Jdbc {
    static final String NAME = "Zo\u00eb \"Z\", \\ {x}";

    public static void main(String[] arguments) throws Exception {
        same(refusal(() -> DriverManager.getConnection(arguments[0], "anyone", "wrong")), "28P01");
        try (Connection connection = DriverManager.getConnection(arguments[0], "anyone", "for-reading")) {
            lists(connection.getMetaData());
            readsEveryType(connection);

            Statement plain = connection.createStatement();
            same(refusal(() -> plain.execute("DROP TABLE common.orders")), "25006");
            same(refusal(() -> plain.execute("SELECT * FROM '/etc/hostname'")), "42000");
            String endless = " FROM generate_series(1, 1000000000000)";
            connection.setAutoCommit(false);
            plain.setFetchSize(2);
            try (ResultSet rows = plain.executeQuery("SELECT value" + endless)) {
                for (long expected = 1; expected <= 5; expected++) {
                    same(List.of(rows.next(), rows.getLong(1)), List.of(true, expected));
                }
            }
            plain.setQueryTimeout(1);
            same(refusal(() -> plain.execute("SELECT sum(value % 7)" + endless)), "57014");
            connection.rollback();
            same(connection.isValid(60), true);
        }
    }

    static void lists(DatabaseMetaData catalog) throws SQLException {
        same(text(catalog.getSchemas(), "TABLE_SCHEM"), "business,common,information_schema,pg_catalog,source,staging,system");
        same(text(catalog.getTables(null, null, "orders", new String[] {"TABLE", "VIEW"}), "TABLE_SCHEM"), "common,staging,source");
        same(text(catalog.getTables(null, "common", "%", null), "REMARKS"), "One row for each order.");
        same(text(catalog.getColumns(null, "common", "orders", "%"), "TYPE_NAME"),
            "int8,text,numeric,float8,bool,date,timestamptz,int2,int4,float4,bytea,_text,json,text,int8,int8,date");
        same(text(catalog.getColumns(null, "common", "orders", "price"), "COLUMN_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS", "REMARKS"),
            "price,38,2,In euros, with tax.");
        same(text(catalog.getPrimaryKeys(null, "common", "orders"), "COLUMN_NAME"), "");
        same(text(catalog.getImportedKeys(null, "common", "orders"), "FK_NAME"), "");
        same(text(catalog.getIndexInfo(null, "common", "orders", false, true), "INDEX_NAME"), "");
        same(text(catalog.getCatalogs(), "TABLE_CAT"), "lake");
        same(text(catalog.getTypeInfo(), "TYPE_NAME").contains("timestamptz"), true);
    }

    static void readsEveryType(Connection connection) throws Exception {
        List<Object> row = List.of(9007199254740993L, NAME, new BigDecimal("-123456789012345678901234567890123456.78"), 0.1, true,
            LocalDate.of(1969, 12, 31), OffsetDateTime.parse("2024-02-29T23:02:03.000456Z"), (short) 93, 993, 0.1f);
        PreparedStatement query = connection.prepareStatement("SELECT * FROM common.orders WHERE id = ? AND name = ? AND price = ?"
            + " AND weight = ? AND paid = ? AND due = ? AND placed = ? AND small = ? AND medium = ? AND light = ?");
        same(query.getMetaData().getColumnTypeName(3), "numeric");
        same(query.getParameterMetaData().getParameterTypeName(6), "date");
        // From its fifth use on, the driver keeps the statement on the server, and asks for binary values.
        for (int use = 0; use < 7; use++) {
            for (int index = 0; index < row.size(); index++) {
                query.setObject(index + 1, row.get(index));
            }
            ResultSet rows = query.executeQuery();
            same(rows.next(), true);
            for (int index = 0; index < row.size(); index++) {
                same(rows.getObject(index + 1, row.get(index).getClass()), row.get(index));
            }
            same(new String(rows.getBytes("bytes"), "UTF-8"), NAME);
            same(Arrays.asList((Object[]) rows.getArray("tags").getArray()), Arrays.asList(NAME, null));
            same(rows.getString("terms"), "{\"due\":\"1969-12-31\"}");
        }
        PreparedStatement old = connection.prepareStatement("SELECT id FROM orders WHERE due = ? AND placed > ?");
        old.setDate(1, java.sql.Date.valueOf("1969-12-31"));
        old.setTimestamp(2, Timestamp.valueOf("2024-01-01 00:00:00"));
        same(text(old.executeQuery(), "id"), "9007199254740993");
    }

    static String text(ResultSet rows, String... columns) throws SQLException {
        List<String> values = new ArrayList<>();
        while (rows.next()) {
            for (String column : columns) {
                values.add(rows.getString(column));
            }
        }
        return String.join(",", values);
    }

    static String refusal(java.util.concurrent.Callable<?> action) throws Exception {
        try {
            return "not refused: " + action.call();
        } catch (SQLException error) {
            return error.getSQLState();
        }
    }

    static void same(Object found, Object expected) {
        if (!Objects.equals(found, expected)) {
            throw new AssertionError("\n" + found + "\n" + expected);
        }
    }
}
