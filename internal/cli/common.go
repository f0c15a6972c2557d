package cli

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// Common holds the flags that both programs take.
type Common struct {
	Wire      string
	Interface string
	Group     group
	Port      port
	DataPort  port
	NoOffload bool
	Timeout   Duration
	keyFile   string
	json      bool
	quiet     bool
}

// Flags returns the flags that fill c in. What --timeout means is the program's to say.
func (c *Common) Flags(timeoutUsage, timeoutDefault string) []ucli.Flag {
	return []ucli.Flag{
		&ucli.StringFlag{Name: "wire", Destination: &c.Wire, DefaultText: "native", Action: checkWires,
			Usage: "the wire `FORMAT`: native, rfc1235 (pull) or cftp (push); serve also takes native,rfc1235"},
		&ucli.StringFlag{Name: "interface", Destination: &c.Interface, DefaultText: "all that can multicast",
			Usage: "use only these interfaces: `NAMES` or addresses, with commas between"},
		&ucli.GenericFlag{Name: "group", Value: &c.Group, DefaultText: "239.255.12.35", Usage: "the multicast group's `ADDRESS`"},
		&ucli.GenericFlag{Name: "port", Value: &c.Port, DefaultText: "6120, and 120 for rfc1235", Usage: "the UDP `PORT` that senders listen on"},
		&ucli.GenericFlag{Name: "data-port", Value: &c.DataPort, DefaultText: "6121", Usage: "the UDP `PORT` that receivers listen on"},
		&ucli.GenericFlag{Name: "timeout", Value: &c.Timeout, DefaultText: timeoutDefault, Usage: timeoutUsage},
		KeyFile("key-file", &c.keyFile, "encrypt and authenticate every packet with the shared key in this `FILE`"),
		&ucli.BoolFlag{Name: "no-offload", Destination: &c.NoOffload, Usage: "turn off UDP segmentation offload, for drivers that get it wrong"},
		&ucli.BoolFlag{Name: "json", Destination: &c.json, Usage: "print one JSON object a line on standard output"},
		&ucli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Destination: &c.quiet, Usage: "print only results and errors"},
	}
}

// Wires returns the formats that --wire lists.
func (c *Common) Wires() []string {
	return splitList(c.Wire)
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

func checkWires(_ *ucli.Context, list string) error {
	for _, name := range splitList(list) {
		if !slices.Contains([]string{"native", "rfc1235", "cftp"}, name) {
			return Usagef("--wire is %q; want native, rfc1235 or cftp", name)
		}
	}
	return nil
}

// RequireWire is a usage error unless every format that --wire lists is one that the command can speak.
func (c *Common) RequireWire(command string, allowed ...string) error {
	for _, name := range c.Wires() {
		if !slices.Contains(allowed, name) {
			return Usagef("%s does not work on the %s wire; use %s", command, name, strings.Join(allowed, " or "))
		}
	}
	return nil
}

// Action gives an action the Output that the flags ask for. With --json, a failure is an event too.
func (c *Common) Action(action func(*ucli.Context, *Output) error) ucli.ActionFunc {
	return func(call *ucli.Context) error {
		out := NewOutput(OutputConfig{JSON: c.json, Quiet: c.quiet, Stdout: call.App.Writer, Stderr: call.App.ErrWriter})
		defer out.Close()
		err := action(call, out)
		if err != nil {
			_ = Emit(out, struct { // standard error says it as well
				Event string `json:"event"`
				Error string `json:"error"`
			}{"error", err.Error()})
		}
		return err
	}
}

// Count is a flag that takes a whole number within bounds.
func Count(name string, into *int, least, most int, usage, byDefault string) ucli.Flag {
	return &ucli.GenericFlag{Name: name, Value: (*decimal)(into), Usage: usage, DefaultText: byDefault, Action: func(*ucli.Context, any) error {
		if *into < least || *into > most {
			return Usagef("--%s is %d; want %d to %d", name, *into, least, most)
		}
		return nil
	}}
}

// decimal is a whole number in which a leading zero means nothing, where package flag would read octal.
type decimal int

func (d *decimal) Set(text string) error {
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if errors.Is(err, strconv.ErrRange) {
		return errTooLarge
	} else if err != nil {
		return errors.New("want a whole number")
	}
	*d = decimal(n)
	return nil
}

func (d decimal) String() string { return strconv.Itoa(int(d)) }
