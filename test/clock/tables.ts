export const SCHEMA = `
  CREATE TABLE plans (id int PRIMARY KEY, grace interval, zone text);
  CREATE TABLE posts (
    id int PRIMARY KEY, plan_id int, title text, state text, price int, ttl interval, meta jsonb, dates timestamptz[],
    at timestamptz, until timestamptz, local timestamp, day date, epoch bigint, during tstzrange, days daterange, slots tstzmultirange);
  CREATE TABLE sales (id int PRIMARY KEY, post_id int, plan_id int, price int, starts timestamptz, ends timestamptz, during tstzrange);
  CREATE VIEW running AS SELECT * FROM sales WHERE now() BETWEEN starts AND ends;
  CREATE VIEW flagged AS SELECT id, at <= current_timestamp AS is_out, (at AT TIME ZONE 'UTC')::date = current_date AS is_new FROM posts;
  CREATE VIEW dated AS SELECT post_id, starts AS at FROM sales UNION ALL SELECT id, local FROM posts;
  CREATE FUNCTION is_past(timestamptz) RETURNS bool STABLE LANGUAGE sql AS 'SELECT $1 < now()';
  CREATE FUNCTION today() RETURNS date IMMUTABLE LANGUAGE sql AS 'SELECT current_date';
  CREATE FUNCTION is_due(day date) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN day <= today(); END';
  CREATE FUNCTION or_else(timestamptz) RETURNS timestamptz IMMUTABLE LANGUAGE sql AS $$SELECT coalesce($1, '2031-01-01Z')$$`;

export const where = (sql) => `table: posts\nfields: [id]\nwhere: |\n  ${sql}\n`;
export const field = (sql) => `table: posts\nfields:\n  value:\n    sql: |\n      ${sql}\n`;
export const query = (sql) => `id: id\nquery: |\n  ${sql}\n`;
