// Package ccsds is an entity of the CCSDS File Delivery Protocol (CCSDS 727.0-B-5), classes 1 and 2, over UDP.
// It needs cgo, for SQLite.
//
// [Start] runs an entity, which takes files and serves requests until it is closed. [Entity.Put] sends a file and
// [Entity.Get] asks for one. The protocol has no security of its own: whoever can reach the port can act as any peer.
package ccsds
