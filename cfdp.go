// Package cfdp sends a file once so that any number of machines have it, verified.
//
// A ticket names one version of one file. A broadcaster multicasts its blocks at a pace that the receivers
// can take. Receivers send selective NAKs, an aggregator merges them in SQLite, and what is missing is sent
// again, mostly as fresh Reed-Solomon parity.
//
// Programs use two packages: server, to offer and push files, and client, to receive them. The packages
// ticket, broadcast, nakagg and blockmap are the parts that server wires together.
package cfdp

import _ "embed"

//go:embed schema.sql
var schema string

// Schema returns the SQL that creates the sender's database.
func Schema() string {
	return schema
}
