package ccsds

import (
	"fmt"
	"time"

	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
)

// syncPoll is how often a whole file is asked whether it has reached the disk.
const syncPoll = time.Millisecond

// tendFile keeps the checksum and the journal abreast of the data, and delivers a file that is whole.
func (in *incoming) tendFile() error {
	if in.stuck || in.finished != nil || in.over() {
		return nil
	}
	whole := in.hasEverything()
	if in.file.behind(whole) {
		if in.m.window == nil {
			in.m.window = make([]byte, catchUpRun)
		}
		if err := in.file.catchUp(in.m.window); err != nil {
			return err
		}
	}
	if whole {
		return in.complete()
	}
	if !in.checkpointDue() {
		return nil
	}
	in.checkpoint = time.Time{}
	safe, err := in.file.sync()
	if !safe {
		in.changed()
	}
	in.save()
	return err
}

func (in *incoming) complete() error {
	if !in.hasFile() {
		in.finish(NoError, "")
		return nil
	}
	if in.file.behind(true) {
		return nil
	}
	if err := in.openPart(); err != nil { // an empty file has none yet
		return err
	}
	if safe, err := in.file.sync(); !safe {
		return err
	}
	condition, reason := NoError, ""
	switch sum := in.file.sum; {
	case !sum.Known():
		condition, reason = UnsupportedChecksum, "the file was kept unchecked, since that fault is ignored"
	case sum.Type != pdu.Null && sum.Value != in.eof.Checksum:
		condition, reason = FileChecksumFailure, fmt.Sprintf("the checksum is %08x, and the sender's %08x", sum.Value, in.eof.Checksum)
		if !in.halt(condition, reason) {
			return nil
		}
	}
	if err := in.place(""); err != nil {
		return err
	}
	in.finish(condition, reason)
	return nil
}

// place gives the file its name or, if it is a listing or a report, hands it to whoever asked.
func (in *incoming) place(suffix string) (err error) {
	if err := in.file.trim(); err != nil {
		return err
	}
	if in.status.Kind == Response {
		return in.m.takeContent(in)
	}
	in.status.Path, err = in.m.folders.deliver(in.file.part, target{in.target.dir, in.target.name + suffix})
	return err
}

// finish ends a transaction of which everything came.
func (in *incoming) finish(condition Condition, reason string) {
	outcome := pdu.Outcome{Condition: uint8(condition), Incomplete: condition == FileChecksumFailure, FileStatus: pdu.FileUnreported}
	if in.hasFile() {
		outcome.FileStatus = pdu.FileRetained
	}
	outcome.Responses = in.m.folders.carryOut(in.status, in.metadata.Requests, condition == NoError)
	in.status.Filestore, in.status.Delivered = publicResponses(outcome.Responses), condition == NoError
	in.conclude(condition, reason)
	in.file.discard()
	if in.status.Delivered && in.hasFile() {
		in.serveRequests()
	}
	in.tellSender(outcome)
}

// settle concludes a transaction that will not be completed, and disposes of its file.
func (in *incoming) settle(condition Condition, reason string) (fileStatus uint8) {
	in.conclude(condition, reason)
	defer in.file.discard()
	if in.link.Settings.KeepIncomplete && in.target.name != "" && in.file.part != nil && in.place(".incomplete") == nil {
		return pdu.FileRetained
	}
	if condition == FilestoreRejection {
		return pdu.FileRefused
	}
	return pdu.FileDiscarded
}

func (in *incoming) cancel(condition Condition, reason string) {
	if in.cancelling {
		return
	}
	if in.finished != nil { // the file stays as it is, and only the closing exchange is cancelled
		if in.acknowledged() && condition != CancelRequestReceived {
			in.beginCancel()
			in.finished.Condition, in.finished.Location = uint8(condition), in.here(condition)
			in.fitFinished()
			in.save()
		}
		in.resume()
		return
	}
	in.beginCancel()
	outcome := pdu.Outcome{Condition: uint8(condition), Incomplete: true, FileStatus: in.settle(condition, reason)}
	if in.metadata != nil {
		outcome.Responses = in.m.folders.carryOut(in.status, in.metadata.Requests, false)
	}
	in.tellSender(outcome)
}

func (in *incoming) tellSender(outcome pdu.Outcome) {
	in.stopTimers()
	in.checkpoint = time.Time{}
	in.finished = &pdu.Finished{Outcome: outcome, Location: in.here(Condition(outcome.Condition))}
	in.fitFinished()
	in.closingDue = in.acknowledged() || in.metadata != nil && in.metadata.Closure
	in.m.check(in.m.journal.saveOutcome(in.record(), in.m.config.Transient, in.status.Delivered && in.status.Kind == File))
	in.indicate(Indication{Type: TransactionFinished})
	if !in.closingDue {
		in.end()
	}
}

func (in *incoming) fitFinished() {
	shorten(&in.finished.Responses, func() bool { return len(pdu.Append(nil, in.header, in.finished)) <= in.link.Settings.MaxPDU })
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
