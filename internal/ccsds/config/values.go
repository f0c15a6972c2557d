package config

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v4"

	"github.com/coherentcast/cfdp/internal/cli"
)

const (
	maxCount = math.MaxInt32
	maxTime  = 365 * 24 * time.Hour // the entity's own limit
)

// want says what a field should have held, and what it holds.
func (f field) want(wanted string) error {
	switch {
	case f.value.Kind == yaml.MappingNode:
		return fmt.Errorf("want %s, not a map", wanted)
	case f.value.Kind == yaml.SequenceNode:
		return fmt.Errorf("want %s, not a list", wanted)
	case f.value.Value == "":
		return fmt.Errorf("the value is missing; want %s", wanted)
	}
	return fmt.Errorf("want %s, not %s", wanted, quote(f.value.Value))
}

// word is a value as it was typed, whatever type YAML gives it. It is empty for a list or a map.
func (f field) word() string {
	return strings.TrimSpace(f.value.Value)
}

func (f field) text(wanted string) (string, error) {
	if f.word() == "" || isNull(f.value) || strings.ContainsFunc(f.value.Value, unicode.IsControl) {
		return "", f.want(wanted)
	}
	return f.value.Value, nil
}

// setBool takes the words of YAML 1.1 too, as Yamcs does.
func (f field) setBool(into *bool) error {
	switch strings.ToLower(f.word()) {
	case "true", "yes", "on":
		*into = true
	case "false", "no", "off":
		*into = false
	default:
		return f.want("true or false")
	}
	return nil
}

func (f field) setOpposite(into *bool) error {
	err := f.setBool(into)
	*into = !*into
	return err
}

var (
	leadingZero = regexp.MustCompile(`^[-+]?0[0-9_]+$`)
	errOctal    = errors.New("a leading 0 means octal to some YAML readers and not to others; remove it")
)

func (f field) integer(least, most int64) (int64, error) {
	n, err := strconv.ParseInt(f.word(), 0, 64)
	switch {
	case leadingZero.MatchString(f.word()):
		return 0, errOctal
	case err != nil || n < least || n > most:
		return 0, f.want(fmt.Sprintf("a whole number from %d to %d", least, most))
	}
	return n, nil
}

func (f field) setInt(into *int, least, most int64) error {
	n, err := f.integer(least, most)
	*into = int(n)
	return err
}

// setLimit reads a count for which every negative number means no limit.
func (f field) setLimit(into *int, none int) error {
	if n, err := f.integer(math.MinInt64, -1); err == nil && n < 0 {
		*into = none
		return nil
	}
	return f.setInt(into, -1, maxCount)
}

func (f field) id() (uint64, error) {
	id, err := strconv.ParseUint(f.word(), 0, 64)
	switch {
	case leadingZero.MatchString(f.word()):
		return 0, errOctal
	case err != nil:
		return 0, f.want("an entity ID from 0 to 2^64-1, such as 11 or 0x0B")
	}
	return id, nil
}

// setTime reads milliseconds, or a time with its unit.
func (f field) setTime(into *time.Duration, mayBeZero bool) error {
	var span cli.Duration
	milliseconds, err := f.integer(0, maxTime.Milliseconds())
	switch {
	case errors.Is(err, errOctal):
		return err
	case err == nil:
		span = cli.Duration(time.Duration(milliseconds) * time.Millisecond)
	case strings.TrimRight(f.word(), "smhd") != f.word(): // with no unit, Set would read seconds
		err = span.Set(f.word())
	}
	*into = time.Duration(span)
	switch {
	case err != nil || *into > maxTime:
		return f.want("whole milliseconds, or a time such as 30s or 40m, of at most a year")
	case span == 0 && !mayBeZero:
		return f.want("a time above 0")
	}
	return nil
}

func (f field) setSize(into *int64, least int64) error {
	n, err := f.integer(least, math.MaxInt64)
	if errors.Is(err, errOctal) {
		return err
	}
	size := cli.Size(n)
	if err != nil && (size.Set(f.word()) != nil || int64(size) < least) {
		return f.want(fmt.Sprintf("%d or more bytes, such as 65536 or 100M", least))
	}
	*into = int64(size)
	return nil
}

// choose finds the choice that a word names, in any case.
func choose[T fmt.Stringer](kind, word string, choices []T) (none T, _ error) {
	var names []string
	for _, choice := range choices {
		if fold(choice.String()) == fold(word) {
			return choice, nil
		}
		names = append(names, choice.String())
	}
	if word == "" {
		return none, fmt.Errorf("want one of %s", strings.Join(names, ", "))
	}
	if guess := closest(word, names); guess != "" {
		return none, fmt.Errorf("unknown %s %s: did you mean %s?", kind, quote(word), guess)
	}
	return none, fmt.Errorf("unknown %s %s: use one of %s", kind, quote(word), strings.Join(names, ", "))
}
