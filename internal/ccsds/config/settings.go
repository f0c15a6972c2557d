package config

import (
	"fmt"
	"strings"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/cli"
)

type settings = ccsds.Settings

// settingOptions are allowed at the top level, and in a remote entity.
var settingOptions = map[string]func(*reader, field, *settings) error{
	"class":            func(_ *reader, f field, s *settings) error { return f.setInt(&s.Class, 1, 2) },
	"closureRequested": func(_ *reader, f field, s *settings) error { return f.setBool(&s.Closure) },
	"ackClosure":       func(_ *reader, f field, s *settings) error { return f.setBool(&s.AckClosure) },
	"crc":              func(_ *reader, f field, s *settings) error { return f.setBool(&s.CRC) },
	"entityIdLength":   func(_ *reader, f field, s *settings) error { return f.setInt(&s.IDOctets, 1, 8) },
	"sequenceNrLength": func(_ *reader, f field, s *settings) error { return f.setInt(&s.SequenceOctets, 1, 8) },
	"maxPduSize":       func(_ *reader, f field, s *settings) error { return f.setInt(&s.MaxPDU, 64, 65507) },
	"keepIncomplete":   func(_ *reader, f field, s *settings) error { return f.setBool(&s.KeepIncomplete) },
	"checksumType":     readChecksum,
	"sleepBetweenPdus": readSleep,
	"rate":             readRate,

	"eofAckTimeout":     func(_ *reader, f field, s *settings) error { return f.setTime(&s.EOFTimeout, false) },
	"eofAckLimit":       func(_ *reader, f field, s *settings) error { return f.setLimit(&s.EOFLimit, -1) },
	"finAckTimeout":     func(_ *reader, f field, s *settings) error { return f.setTime(&s.FinishedTimeout, false) },
	"finAckLimit":       func(_ *reader, f field, s *settings) error { return f.setLimit(&s.FinishedLimit, -1) },
	"immediateNak":      func(_ *reader, f field, s *settings) error { return f.setBool(&s.ImmediateNAK) },
	"nakTimeout":        func(_ *reader, f field, s *settings) error { return f.setTime(&s.NAKTimeout, false) },
	"nakLimit":          func(_ *reader, f field, s *settings) error { return f.setLimit(&s.NAKLimit, 0) },
	"inactivityTimeout": func(_ *reader, f field, s *settings) error { return f.setTime(&s.Inactivity, false) },
	"checkAckTimeout":   func(_ *reader, f field, s *settings) error { return f.setTime(&s.CheckTimeout, false) },
	"checkAckLimit":     func(_ *reader, f field, s *settings) error { return f.setInt(&s.CheckLimit, 1, maxCount) },
	"keepAliveInterval": func(_ *reader, f field, s *settings) error { return f.setTime(&s.KeepAliveInterval, true) },
	"keepAliveLimit":    func(_ *reader, f field, s *settings) error { return f.setSize(&s.KeepAliveLimit, 0) },

	"senderFaultHandlers": func(r *reader, f field, s *settings) error { return r.addHandlers(f, &s.SenderHandlers) },
	"receiverFaultHandlers": func(r *reader, f field, s *settings) error {
		return r.addHandlers(f, &s.ReceiverHandlers)
	},
}

var (
	checksums = []ccsds.Checksum{ccsds.Modular, ccsds.CRC32C, ccsds.CRC32, ccsds.Null}
	handlers  = []ccsds.Handler{ccsds.Cancel, ccsds.Suspend, ccsds.Ignore, ccsds.Abandon}
	faults    = []ccsds.Condition{
		ccsds.AckLimitReached, ccsds.KeepAliveLimitReached, ccsds.InvalidTransmissionMode, ccsds.FilestoreRejection,
		ccsds.FileChecksumFailure, ccsds.FileSizeError, ccsds.NakLimitReached, ccsds.InactivityDetected,
		ccsds.InvalidFileStructure, ccsds.CheckLimitReached, ccsds.UnsupportedChecksum,
	}
)

// readChecksum goes by the spelling: the word null names a checksum, and YAML's other nulls must not turn checking off.
func readChecksum(_ *reader, f field, s *settings) (err error) {
	s.Checksum, err = choose("checksum", f.word(), checksums)
	return err
}

func readSleep(_ *reader, f field, s *settings) error {
	err := f.setTime(&s.Delay, true)
	s.Rate = 0
	if s.Delay == 0 {
		s.Rate = ccsds.Unlimited
	}
	return err
}

func readRate(_ *reader, f field, s *settings) error {
	rate := cli.Rate(ccsds.Unlimited)
	if !strings.EqualFold(f.word(), "unlimited") {
		if err := rate.Set(f.word()); err != nil {
			return err
		}
	}
	s.Rate, s.Delay = int64(rate), 0
	return nil
}

// addHandlers reports each entry's mistakes on that entry's line.
func (r *reader) addHandlers(of field, into *map[ccsds.Condition]ccsds.Handler) error {
	given := map[ccsds.Condition]field{}
	for _, f := range r.report.fields(of) {
		if f.name == ccsds.CancelRequestReceived.String() { // the source of Yamcs allows it
			r.report.warn(f.line, "%s is ignored: it is not a fault, and always cancels", f.name)
			continue
		}
		place := field{name: of.name, line: f.line}
		handler, err := choose("handler", f.word(), handlers)
		r.report.check(place, err)
		condition, err := choose("condition", f.name, faults)
		if first, again := given[condition]; err == nil && again {
			err = fmt.Errorf("%v is also given on line %d; keep one", condition, first.line)
		}
		r.report.check(place, err)
		if *into == nil {
			*into = map[ccsds.Condition]ccsds.Handler{}
		}
		given[condition], (*into)[condition] = f, handler
	}
	return nil
}
