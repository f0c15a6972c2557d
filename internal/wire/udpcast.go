package wire

import (
	"encoding/binary"
	"slices"
)

// This file knows as much of udpcast's wire as it takes to notice that program at the other end. Each of its ends
// speaks once at its start and then only answers, so we send it the greeting that it waits for. Its packets begin with
// an operation and a spare field, of two octets each.

const (
	udpcastConnect    = 3
	udpcastDisconnect = 4
	udpcastAskForAcks = 6
	udpcastAccept     = 7
	udpcastHello      = 0x0500
	udpcastNewHello   = 10

	udpcastHelloLen, udpcastConnectLen = 28, 12
	// udpcastAbilities is what both ends of every udpcast that is still in use claim.
	udpcastAbilities = 9
	// ownMark goes in the spare field, so that we do not take our own greetings for udpcast.
	ownMark = 0xcfd9
)

func udpcastPacket(operation uint16, length int) []byte {
	packet := make([]byte, max(length, 8))
	binary.BigEndian.PutUint64(packet, uint64(operation)<<48|ownMark<<32|udpcastAbilities)
	return packet[:length]
}

// UdpcastReceiverProbe is a packet that a waiting udpcast receiver answers.
func UdpcastReceiverProbe() []byte {
	return udpcastPacket(udpcastHello, udpcastHelloLen)
}

// UdpcastSenderProbe is two packets: one that a waiting udpcast sender answers, and one that has it forget us again.
func UdpcastSenderProbe() [][]byte {
	return [][]byte{udpcastPacket(udpcastConnect, udpcastConnectLen), udpcastPacket(udpcastDisconnect, 4)}
}

func isUdpcast(packet []byte, least int, operations ...uint16) bool {
	return len(packet) >= least && len(packet) <= 32 && binary.BigEndian.Uint16(packet[2:]) != ownMark &&
		slices.Contains(operations, binary.BigEndian.Uint16(packet))
}

// IsUdpcastReceiver reports whether a packet is that of a udpcast receiver that seeks its sender.
func IsUdpcastReceiver(packet []byte) bool {
	return isUdpcast(packet, udpcastConnectLen, udpcastConnect)
}

// IsUdpcastSender reports whether a packet is a udpcast sender's, other than data.
func IsUdpcastSender(packet []byte) bool {
	return isUdpcast(packet, 16, udpcastHello, udpcastNewHello, udpcastAccept, udpcastAskForAcks)
}

// UdpcastReceiverWarning is what a sender says of such a receiver.
const UdpcastReceiverWarning = "a receiver runs the real udpcast, which cannot take what cfdp sends; " +
	"replace its udp-receiver with cfdpcln"
