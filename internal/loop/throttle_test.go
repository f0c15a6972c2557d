package loop

import (
	"strconv"
	"testing"
	"time"
)

func TestThrottleAllowsEachOfAFewSubjectsOnceAMinute(t *testing.T) {
	var throttle Throttle
	start := time.Unix(1000, 0)
	for i := range maxSubjects + 1 {
		if got := throttle.Allow(start, strconv.Itoa(i)); got != (i < maxSubjects) {
			t.Errorf("subject %d: allowed is %v", i, got)
		}
		if throttle.Allow(start.Add(period), strconv.Itoa(i)) {
			t.Errorf("subject %d was allowed twice", i)
		}
	}
	if !throttle.Allow(start.Add(period+1), "0") {
		t.Error("nothing is allowed in the next minute")
	}
}
