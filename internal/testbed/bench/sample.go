package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

const ticksPerSecond = 100 // of /proc/stat

// reading is a host's interface counters and the machine's CPU time at one moment.
type reading struct {
	at                                        time.Time
	sentBytes, receivedBytes, receivedPackets int64
	busySeconds                               float64
}

// sample reads /proc, since starting ip would blur the moment by milliseconds.
func sample(host *lab.Host) (r reading, err error) {
	var devices []byte
	err = host.Do(func() (err error) {
		devices, err = os.ReadFile("/proc/thread-self/net/dev")
		r.at = time.Now()
		return err
	})
	if err != nil {
		return r, err
	}
	var skip int64
	_, counters, _ := strings.Cut(string(devices), host.Interface+":")
	_, err = fmt.Sscan(counters, &r.receivedBytes, &r.receivedPackets,
		&skip, &skip, &skip, &skip, &skip, &skip, &r.sentBytes)
	if err != nil {
		return r, fmt.Errorf("read the counters of %s: %w", host.Name, err)
	}
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return r, err
	}
	var user, nice, system, hardIRQ, softIRQ int64
	_, err = fmt.Sscan(strings.TrimPrefix(string(stat), "cpu"), &user, &nice, &system, &skip, &skip, &hardIRQ, &softIRQ)
	r.busySeconds = float64(user+nice+system+hardIRQ+softIRQ) / ticksPerSecond
	return r, err
}

// share is the part of a rate that so many bytes in so much time take up.
func share(bytes int64, elapsed time.Duration, bitsPerSecond int64) float64 {
	return float64(bytes) * 8 / elapsed.Seconds() / float64(bitsPerSecond)
}
