package command

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/ccsds/pdu"
	"github.com/coherentcast/cfdp/internal/ccsds/remote"
	"github.com/coherentcast/cfdp/internal/cli"
)

// transferFlags are those of put and get.
type transferFlags struct {
	entity  entityFlags
	peer    string
	command remote.Command
}

// parser is the value of a flag that hands each text to a function.
type parser func(text string) error

func (p parser) Set(text string) error { return p(text) }
func (parser) String() string          { return "" }

func boundedText(text string, limit int) ([]byte, error) {
	if len(text) > limit {
		return nil, fmt.Errorf("it takes %d bytes; want at most %d", len(text), limit)
	}
	return []byte(text), nil
}

// boundedInto is the value of a flag that takes one text of at most limit bytes.
func boundedInto(into *[]byte, limit int) parser {
	return func(text string) (err error) {
		*into, err = boundedText(text, limit)
		return err
	}
}

func (t *transferFlags) flags() []ucli.Flag {
	options := &t.command.Options
	addMessage := func(text string) error {
		message, err := boundedText(text, pdu.MaxValue)
		options.Messages = append(options.Messages, message)
		return err
	}
	addFilestore := func(text string) error {
		request, err := parseFilestore(text)
		options.Filestore = append(options.Filestore, request)
		return err
	}
	return []ucli.Flag{
		cli.Value("message", parser(addMessage),
			"`TEXT` send this message to the receiver's user; may be repeated", ""),
		cli.Value("flow-label", boundedInto(&options.FlowLabel, pdu.MaxValue),
			"`TEXT` give the transaction this flow label", ""),
		cli.Value("filestore", parser(addFilestore), "`ACTION:NAME[:NAME]` once the receiver has the file, "+
			"ask it to create, delete, rename, append, replace, mkdir, rmdir, deny or deny-dir; "+
			"if a name has a colon, separate with another mark; may be repeated", ""),
		cli.Value("on-fault", parser(t.addHandler), "`CONDITION=HANDLER` what both ends do on a fault, such as "+
			"AckLimitReached=suspend; the handlers are cancel, suspend, ignore and abandon; may be repeated", ""),
		cli.Switch("no-wait", &t.command.NoWait, "print the transaction's ID, and leave it to the running entity"),
	}
}

// parseFilestore takes the mark after the action for the separator, as sed does, since names may hold colons.
func parseFilestore(text string) (request ccsds.FilestoreRequest, _ error) {
	rest := strings.TrimLeftFunc(text, func(r rune) bool { return unicode.IsLetter(r) || r == '-' })
	if err := request.Action.UnmarshalText([]byte(strings.TrimSuffix(text, rest))); err != nil {
		return request, err
	}
	_, width := utf8.DecodeRuneInString(rest)
	mark, names := rest[:width], rest[width:]
	if !(pdu.Request{Action: uint8(request.Action)}).HasSecond() {
		request.First = names
		if names == "" {
			return request, fmt.Errorf("want %v:NAME", request.Action)
		}
		return request, nil
	}
	request.First, request.Second, _ = strings.Cut(names, mark)
	if request.First == "" || request.Second == "" || strings.Contains(request.Second, mark) {
		return request, fmt.Errorf("want %v:NAME:NAME, or %[1]v,NAME,NAME if a name has a colon", request.Action)
	}
	return request, nil
}

func (t *transferFlags) addHandler(text string) error {
	fault, answer, found := strings.Cut(text, "=")
	if !found {
		return errors.New("want CONDITION=HANDLER, such as AckLimitReached=suspend")
	}
	var condition ccsds.Condition
	var handler ccsds.Handler
	if err := condition.UnmarshalText([]byte(fault)); err != nil {
		return err
	}
	if condition == ccsds.NoError || condition >= ccsds.SuspendRequestReceived {
		return fmt.Errorf("%v is not a fault, so it takes no handler", condition)
	}
	if t.command.Options.Handlers == nil {
		t.command.Options.Handlers = map[ccsds.Condition]ccsds.Handler{}
	}
	err := handler.UnmarshalText([]byte(answer))
	t.command.Options.Handlers[condition] = handler
	return err
}

// prepare completes the command, and finds the entity that it is for.
func (t *transferFlags) prepare(call *ucli.Context) (*foundEntity, error) {
	t.command.Options.Class = t.entity.class
	override(call, "closure", &t.command.Options.Closure, &t.entity.closure)
	if t.command.NoWait && t.entity.global.Timeout > 0 {
		return nil, cli.Usagef("with --no-wait nobody stays to enforce --timeout; " +
			"leave one out, or give serve the --timeout")
	}
	e, err := t.entity.find(call.Context)
	if err == nil && t.command.NoWait && e.client == nil {
		return nil, cli.Usagef("--no-wait needs a running entity, and %s", e.notRunning())
	}
	return e, err
}
