package cli

import (
	"strings"

	ucli "github.com/urfave/cli/v2"

	"github.com/coherentcast/cfdp/internal/udp"
	"github.com/coherentcast/cfdp/internal/wire"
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

// PushWires is --wire for the commands that push or take pushes.
var PushWires = Wording{Usage: "the wire format: native or cftp", Default: "native"}

// Flags returns the flags that fill c in. What --timeout means is the program's to say.
func (c *Common) Flags(timeout Wording) []ucli.Flag {
	return []ucli.Flag{
		&ucli.StringFlag{Name: "wire", Destination: &c.Wire, DefaultText: "native", Action: checkWires,
			Usage: "`FORMAT` the wire format: native, rfc1235 (pull only) or cftp (push only)"},
		Text("interface", &c.Interface,
			"`NAMES` use only these interfaces, by name or address, with commas between", "all that can multicast"),
		Value("group", &c.Group, "`ADDRESS` the multicast group, or the one receiver of a one-way push",
			"239.255.12.35"),
		Value("port", &c.Port, "`PORT` the UDP port that senders listen on", "6120, and 120 for rfc1235"),
		Value("data-port", &c.DataPort, "`PORT` the UDP port that receivers listen on", "6121"),
		Value("timeout", &c.Timeout, "`DURATION` "+timeout.Usage, timeout.Default),
		KeyFile("key-file", &c.keyFile, "`FILE` encrypt and authenticate every packet with this shared key"),
		Switch("no-offload", &c.NoOffload, "turn off UDP segmentation offload, for drivers that get it wrong"),
		Switch("json", &c.json, "print events as JSON, one a line, on standard output"),
		&ucli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Destination: &c.quiet,
			Usage: "print only results and errors"},
	}
}

// WireNames returns the names that --wire lists.
func (c *Common) WireNames() []string {
	return splitList(c.Wire)
}

// Wires returns the formats that --wire lists, or else the native one.
func (c *Common) Wires() (wires []wire.Traits) {
	for _, name := range c.WireNames() {
		traits, _ := wire.Named(name) // the flag has checked it
		wires = append(wires, traits)
	}
	if len(wires) == 0 {
		return []wire.Traits{wire.Native}
	}
	return wires
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

func checkWires(_ *ucli.Context, list string) error {
	for _, name := range splitList(list) {
		if _, err := wire.Named(name); err != nil {
			return Usagef("--wire is %q; want native, rfc1235 or cftp", name)
		}
	}
	return nil
}

// RequireWire is a usage error unless every format that --wire lists can do what a command or a flag needs.
func (c *Common) RequireWire(user string, can func(wire.Traits) bool) error {
	var able []string
	for _, traits := range []wire.Traits{wire.Native, wire.RFC1235, wire.CFTP} {
		if can(traits) {
			able = append(able, traits.Name)
		}
	}
	for _, traits := range c.Wires() {
		if !can(traits) {
			return Usagef("%s does not work on the %s wire; use %s", user, traits.Name, strings.Join(able, " or "))
		}
	}
	return nil
}

// Action gives an action the Output that the flags ask for. With --json, a failure is an event too.
func (c *Common) Action(action func(*ucli.Context, *Output) error) ucli.ActionFunc {
	return func(call *ucli.Context) error {
		out := NewOutput(OutputConfig{
			JSON: c.json, Quiet: c.quiet, Stdout: call.App.Writer, Stderr: call.App.ErrWriter,
		})
		defer out.Close()
		if udp.IsOneMachine(c.Group.Addr) && !call.Bool("one-way") && call.Command.Name != "listen" {
			return Usagef("--group is %v; want a multicast address, such as 239.255.12.35. "+
				"One machine's address is for 'send --one-way' and 'listen'", c.Group.Addr)
		}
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
