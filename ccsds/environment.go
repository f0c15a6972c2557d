package ccsds

import (
	"cmp"
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/loop"
)

// environment is what the engine's parts and its transactions all use: the settings, the time, the disk and the log.
type environment struct {
	config   Config
	folders  *folders
	journal  *journal
	indicate func(Indication)
	hooks    hooks

	now        time.Time // as the engine was last told
	totals     Totals
	warnings   loop.Throttle
	readBuffer []byte // for reading a file back; nil until it is needed
	failure    error  // of the journal or the socket, after which nothing may be sent
}

// hooks are the moments at which a transaction affects others.
type hooks interface {
	metadataArrived(*incoming)
	fileDelivered(*incoming)
	// responseArrived is called while the whole listing or report can still be read from the transaction's file.
	responseArrived(*incoming) error
	transactionEnded(transaction)
}

// never is the deadline of something that has none.
func (env *environment) never() time.Time {
	return env.now.Add(loop.Never)
}

func (env *environment) warn(format string, args ...any) {
	if line := fmt.Sprintf(format, args...); env.warnings.Allow(env.now, line) {
		env.config.Logger.Warn(line)
	}
}

// reject counts a dropped PDU, and says why.
func (env *environment) reject(format string, args ...any) {
	env.totals.Rejected++
	env.warn(format, args...)
}

// failOn stops the entity if there is an error. The first one is kept.
func (env *environment) failOn(err error) {
	env.failure = cmp.Or(env.failure, err)
}
