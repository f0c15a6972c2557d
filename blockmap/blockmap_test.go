package blockmap

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// runsOf returns the runs of a model that have the given value, within a range.
func runsOf(model []bool, value bool, within Range) (runs []Range) {
	for n := within.First; n < within.End; n++ {
		switch last := len(runs) - 1; {
		case model[n] != value:
		case last >= 0 && runs[last].End == n:
			runs[last].End++
		default:
			runs = append(runs, One(n))
		}
	}
	return runs
}

func TestSetAgreesWithAModel(t *testing.T) {
	const size = 48
	number := rapid.Uint64Range(0, size)
	rapid.Check(t, func(t *rapid.T) {
		var set Set
		model := make([]bool, size+1)
		anyRange := func(t *rapid.T) Range { return Range{number.Draw(t, "first"), number.Draw(t, "end")} }
		edit := func(do func(Range), value bool) func(*rapid.T) {
			return func(t *rapid.T) {
				r := anyRange(t)
				do(r)
				for n := r.First; n < r.End; n++ {
					model[n] = value
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": edit(set.Add, true), "remove": edit(set.Remove, false),
			"clear": func(*rapid.T) { set.Clear(); clear(model) },
			"": func(t *rapid.T) {
				runs, count := runsOf(model, true, Range{0, size}), uint64(0)
				for _, run := range runs {
					count += run.Len()
				}
				if !slices.Equal(set.Ranges(), runs) || set.Len() != count {
					t.Fatalf("%+v, want %v", set, runs)
				}
				r := anyRange(t)
				if got, want := slices.Collect(set.Gaps(r)), runsOf(model, false, r); !slices.Equal(got, want) {
					t.Fatalf("gaps %v, want %v", got, want)
				}
				rest := runsOf(model, true, Range{r.First, size})
				if next, ok := set.Next(r.First); ok != (len(rest) > 0) || ok && next != rest[0] ||
					set.Has(r.First) != model[r.First] {
					t.Fatalf("Next or Has is wrong at %d in %v", r.First, runs)
				}
			},
		})
	})
}

func TestBitmapAgreesWithAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		numbers := rapid.SliceOf(rapid.IntRange(0, 255))
		added, removed := numbers.Draw(t, "added"), numbers.Draw(t, "removed")
		first, end := rapid.IntRange(-5, 260).Draw(t, "first"), rapid.IntRange(-5, 260).Draw(t, "end")
		var b Bitmap
		for _, n := range added {
			b.Add(n)
		}
		for _, n := range removed {
			b.Remove(n)
		}
		check := func(got Bitmap, has func(inB, inSpan bool) bool) {
			var want []int
			low, high := -1, -1
			for n := range 256 {
				member := has(slices.Contains(added, n) && !slices.Contains(removed, n), first <= n && n < end)
				if member {
					want = append(want, n)
					low, high = want[0], n
				}
				if got.Has(n) != member {
					t.Fatalf("%x is wrong about %d", got, n)
				}
			}
			if !slices.Equal(slices.Collect(got.All()), want) || got.Len() != len(want) || got.Min() != low ||
				got.Max() != high {
				t.Fatalf("%x, want %v", got, want)
			}
		}
		check(b, func(inB, _ bool) bool { return inB })
		check(b.Union(Span(first, end)), func(inB, inSpan bool) bool { return inB || inSpan })
		check(b.Without(Span(first, end)), func(inB, inSpan bool) bool { return inB && !inSpan })
	})
}
