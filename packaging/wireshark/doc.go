// Package wireshark holds the tests of cfdp-multicast.lua, which read packets with tshark.
package wireshark
