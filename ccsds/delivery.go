package ccsds

// How an incoming transaction concludes: its file is verified and named, or dropped, and the sender is told.

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// syncPoll is how often a whole file is checked for having reached the disk.
const syncPoll = time.Millisecond

// advanceFile keeps the checksum and the journal up with the data, and delivers a file that is whole.
func (in *incoming) advanceFile() error {
	s, data := &in.state, &in.file.data
	if in.halted || in.finished != nil || s.ended() {
		return nil
	}
	whole := in.hasEverything()
	if data.checksumLags(whole) {
		if s.env.readBuffer == nil {
			s.env.readBuffer = make([]byte, readBackSize)
		}
		if err := data.readBack(s.env.readBuffer); err != nil {
			return err
		}
	}
	if whole {
		return in.complete()
	}
	if !s.checkpoint.due(s.env.now) {
		return nil
	}
	s.checkpoint.stop()
	safe, err := data.sync()
	if !safe {
		s.scheduleCheckpoint()
	}
	save(in)
	return err
}

// complete delivers a whole file, once its checksum is ready and it is on disk. Until then it is called again.
func (in *incoming) complete() error {
	data := &in.file.data
	if !in.state.hasFile() {
		in.finish(NoError, "")
		return nil
	}
	if data.checksumLags(true) {
		return nil
	}
	if err := in.file.openPart(&in.state.status); err != nil { // an empty file has none yet
		return err
	}
	if safe, err := data.sync(); !safe {
		return err
	}
	condition, reason := NoError, ""
	switch sum := data.sum; {
	case !sum.Known():
		condition, reason = UnsupportedChecksum, "the file was kept unchecked, since that fault is ignored"
	case sum.Type != pdu.Null && sum.Value != in.eof.Checksum:
		condition = FileChecksumFailure
		reason = fmt.Sprintf("the checksum is %08x, and the sender's %08x", sum.Value, in.eof.Checksum)
		if !in.halt(condition, reason) {
			return nil
		}
	}
	if err := in.deliver(""); err != nil {
		return err
	}
	in.finish(condition, reason)
	return nil
}

// deliver gives the file its name or, if it is a listing or a report, hands it to the request that waits for it.
func (in *incoming) deliver(suffix string) (err error) {
	s := &in.state
	if err := in.file.data.trim(); err != nil {
		return err
	}
	if s.status.Kind == Response {
		return s.env.hooks.responseArrived(in)
	}
	s.status.Path, err = in.file.deliver(suffix)
	return err
}

// finish concludes a transaction of which everything arrived.
func (in *incoming) finish(condition Condition, reason string) {
	s := &in.state
	outcome := pdu.Outcome{
		Condition: uint8(condition), Incomplete: condition == FileChecksumFailure, FileStatus: pdu.FileUnreported,
	}
	if s.hasFile() {
		outcome.FileStatus = pdu.FileRetained
	}
	outcome.Responses = s.env.folders.runRequests(s.status, s.metadata.Requests, condition == NoError)
	s.status.Filestore, s.status.Delivered = publicResponses(outcome.Responses), condition == NoError
	s.conclude(condition, reason)
	in.file.data.discard()
	if s.status.Delivered && s.hasFile() {
		s.env.hooks.fileDelivered(in)
	}
	in.queueFinished(outcome)
}

// abort concludes a transaction that will not be completed, and keeps or drops its file.
func (in *incoming) abort(condition Condition, reason string) (fileStatus uint8) {
	in.state.conclude(condition, reason)
	defer in.file.data.discard()
	keep := in.state.link.settings.KeepIncomplete && in.file.target.name != "" && in.file.data.part != nil
	if keep && in.deliver(".incomplete") == nil {
		return pdu.FileRetained
	}
	if condition == FilestoreRejection {
		return pdu.FileRefused
	}
	return pdu.FileDiscarded
}

func (in *incoming) cancel(condition Condition, reason string) {
	s := &in.state
	if s.cancelling {
		return
	}
	if in.finished != nil { // the file stays as it is, and only the closing exchange is cancelled
		if s.acknowledged() && condition != CancelRequestReceived {
			s.beginCancel()
			in.finished.Condition, in.finished.Location = uint8(condition), s.faultLocation(condition)
			fitFinished(s, in.finished)
			save(in)
		}
		resume(in)
		return
	}
	s.beginCancel()
	outcome := pdu.Outcome{Condition: uint8(condition), Incomplete: true, FileStatus: in.abort(condition, reason)}
	if s.metadata != nil {
		outcome.Responses = s.env.folders.runRequests(s.status, s.metadata.Requests, false)
	}
	in.queueFinished(outcome)
}

// queueFinished stores the outcome and has it sent. If the sender wants no Finished, it ends the transaction.
func (in *incoming) queueFinished(outcome pdu.Outcome) {
	s := &in.state
	s.timers.stop()
	s.checkpoint.stop()
	in.finished = &pdu.Finished{Outcome: outcome, Location: s.faultLocation(Condition(outcome.Condition))}
	fitFinished(s, in.finished)
	s.closingDue = s.acknowledged() || s.metadata != nil && s.metadata.Closure
	arrived := s.status.Delivered && s.status.Kind == File
	s.env.failOn(s.env.journal.saveOutcome(in.record(), s.env.config.Transient, arrived))
	s.indicate(Indication{Type: TransactionFinished})
	if !s.closingDue {
		end(in)
	}
}

func fitFinished(s *transactionState, finished *pdu.Finished) {
	shorten(&finished.Responses, func() bool {
		return len(pdu.Append(nil, s.header, finished)) <= s.link.settings.MaxPDU
	})
}

// shorten drops the messages of filestore responses, and then the last responses, until they fit a PDU.
func shorten(responses *[]pdu.Response, fits func() bool) {
	if fits() {
		return
	}
	for i := range *responses {
		(*responses)[i].Message = ""
	}
	for len(*responses) > 0 && !fits() {
		*responses = (*responses)[:len(*responses)-1]
	}
}
