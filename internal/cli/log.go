package cli

import (
	"context"
	"log/slog"
	"strings"

	"github.com/coherentcast/cfdp/internal/cli/display"
)

// Logger returns a logger that prints lines such as "warning: message key=value" on standard error.
func (o *Output) Logger() *slog.Logger { return slog.New(lineHandler{output: o}) }

type lineHandler struct {
	output     *Output
	attributes string // already formatted
	keyPrefix  string
}

func (h lineHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.output.config.Level
}

func (h lineHandler) Handle(_ context.Context, record slog.Record) error {
	line := levelPrefix(record.Level) + record.Message + h.attributes
	for attribute := range record.Attrs {
		line += formatAttribute(h.keyPrefix, attribute)
	}
	return h.output.write(h.output.config.Stderr, display.Printable(line)+"\n")
}

func (h lineHandler) WithAttrs(attributes []slog.Attr) slog.Handler {
	for _, attribute := range attributes {
		h.attributes += formatAttribute(h.keyPrefix, attribute)
	}
	return h
}

func (h lineHandler) WithGroup(name string) slog.Handler {
	if name != "" {
		h.keyPrefix += name + "."
	}
	return h
}

func levelPrefix(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "error: "
	case level >= slog.LevelWarn:
		return "warning: "
	case level >= slog.LevelInfo:
		return ""
	default:
		return "debug: "
	}
}

func formatAttribute(keyPrefix string, attribute slog.Attr) string {
	value := attribute.Value.Resolve()
	if value.Kind() == slog.KindGroup {
		if attribute.Key != "" {
			keyPrefix += attribute.Key + "."
		}
		var members strings.Builder
		for _, member := range value.Group() {
			members.WriteString(formatAttribute(keyPrefix, member))
		}
		return members.String()
	}
	if attribute.Key == "" {
		return ""
	}
	text := value.String()
	if text == "" || strings.ContainsAny(text, ` "=`) {
		text = `"` + strings.ReplaceAll(text, `"`, `\"`) + `"`
	}
	return " " + keyPrefix + attribute.Key + "=" + text
}
