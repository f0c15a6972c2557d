package cli

import (
	"errors"
	"strconv"
	"strings"

	ucli "github.com/urfave/cli/v2"
)

// Switch is a flag that takes no value.
func Switch(name string, into *bool, usage string) ucli.Flag {
	return &ucli.BoolFlag{Name: name, Destination: into, Usage: usage}
}

// Text is a flag that takes any text.
func Text(name string, into *string, usage, byDefault string) ucli.Flag {
	return &ucli.StringFlag{Name: name, Destination: into, Usage: usage, DefaultText: byDefault}
}

// Value is a flag whose value parses itself, such as a [Duration].
func Value(name string, into ucli.Generic, usage, byDefault string) ucli.Flag {
	return &ucli.GenericFlag{Name: name, Value: into, Usage: usage, DefaultText: byDefault}
}

// Checked is a [Value] that check must then accept.
func Checked(name string, into ucli.Generic, usage, byDefault string, check func() error) ucli.Flag {
	return &ucli.GenericFlag{
		Name: name, Value: into, Usage: usage, DefaultText: byDefault,
		Action: func(*ucli.Context, any) error { return check() },
	}
}

// Count is a flag that takes a whole number within bounds.
func Count(name string, into *int, least, most int, usage, byDefault string) ucli.Flag {
	return Checked(name, (*decimal)(into), usage, byDefault, func() error {
		if *into < least || *into > most {
			return Usagef("--%s is %d; want %d to %d", name, *into, least, most)
		}
		return nil
	})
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
