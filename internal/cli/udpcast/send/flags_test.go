package send

import (
	"strings"
	"testing"

	"github.com/coherentcast/cfdp/internal/cli/udpcast"
)

func parse(line string) (*options, error) {
	o := new(options)
	_, err := udpcast.Parse(o.flags(), strings.Fields(line))
	return o, err
}

func TestRatesAndParity(t *testing.T) {
	for line, want := range map[string]options{
		"--max-bitrate 9500k --fec 8x8": {rate: 9_500_000, parity: 8.0 / 128},
		"--max_bit=1.5G -F8x16/64":      {rate: 1_500_000_000, parity: 0.25},
		"-r 5000000 -F 4":               {rate: 5_000_000, parity: 4.0 / 128},
	} {
		if o, err := parse(line); err != nil || o.rate != want.rate || o.parity != want.parity {
			t.Errorf("%s gives %d and %g, %v", line, o.rate, o.parity, err)
		}
	}
}

func TestWhatCannotBeHonouredIsNamed(t *testing.T) {
	for line, want := range map[string]string{
		"-r fast": "--max-bitrate", "-r nan": "--max-bitrate", "-r 1mm": "--max-bitrate", "-F 8x8/0": "--fec",
		"-P 65535": "--portbase", "-Z": "--streaming", "-g x": "--rate-governor", "--point-to": "--pointopoint",
		"-D": "--daemon-mode", "--pid x": "--pid-file", "--kill": "--kill",
	} {
		if _, err := parse(line); err == nil || !strings.HasPrefix(err.Error(), want+" ") {
			t.Errorf("%s gives %v", line, err)
		}
	}
}

func FuzzValues(f *testing.F) {
	f.Add("8x8/128")
	f.Add("1.5m")
	f.Fuzz(func(t *testing.T, value string) {
		var o options
		_, _ = o.setRate(value), o.setParity(value)
		if o.rate < 0 || !(o.parity >= 0 && o.parity < 1e4) {
			t.Errorf("the rate is %d, and the parity %g", o.rate, o.parity)
		}
	})
}
