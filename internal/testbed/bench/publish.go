package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// publish merges fresh results into the stored ones, and redraws the chart and tables from them all.
func publish(folder string, fresh []result) error {
	base := filepath.Join(folder, "performance")
	var stored []result
	data, err := os.ReadFile(base + ".json")
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("read %s.json: %w", base, err)
	}
	results := merge(stored, fresh)
	data, err = json.MarshalIndent(results, "", "  ")
	if err != nil {
		return err
	}
	err = errors.Join(
		os.WriteFile(base+".json", append(data, '\n'), 0o644),
		os.WriteFile(base+".svg", []byte(chart(results)), 0o644))
	if err != nil {
		return err
	}
	page, err := os.ReadFile(base + ".md")
	if err != nil {
		return err
	}
	rewritten, err := replaceResults(string(page), tables(results))
	if err != nil {
		return fmt.Errorf("%s.md: %w", base, err)
	}
	return os.WriteFile(base+".md", []byte(rewritten), 0o644)
}

func merge(stored, fresh []result) []result {
	names := courseNames()
	order := func(a, b result) int {
		return cmp.Or(slices.Index(names, a.Course)-slices.Index(names, b.Course),
			slices.Index(toolNames, a.Tool)-slices.Index(toolNames, b.Tool))
	}
	all := slices.Concat(fresh, stored)
	slices.SortStableFunc(all, order)
	return slices.CompactFunc(all, func(a, b result) bool { return order(a, b) == 0 })
}
