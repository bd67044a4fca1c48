package kafka

import "testing"

func TestAWriteIsCutIntoRequestsThatABrokerTakes(t *testing.T) {
	cases := []struct {
		kibibytes []int
		want      int
	}{
		{kibibytes: []int{1, 1, 1}, want: 3},
		{kibibytes: []int{400, 400, 400}, want: 2},
		{kibibytes: []int{450, 450}, want: 1},
		{kibibytes: []int{2000, 1}, want: 1},
	}
	for _, c := range cases {
		var records []Record
		for _, size := range c.kibibytes {
			records = append(records, Record{Value: make([]byte, size<<10)})
		}
		if got := fitInRequest(records); got != c.want {
			t.Errorf("of %v KiB, %d records fit, want %d", c.kibibytes, got, c.want)
		}
	}
}

func TestAPrefixLeavesOutStokersOwnTopics(t *testing.T) {
	cases := []struct {
		topic, name string
		want        bool
	}{
		{topic: "shop.public.orders", want: true},
		{topic: "shop.cache-invalidations"},
		{topic: "shopping.public.orders"},
		{topic: "changes", name: "changes", want: true},
		{topic: "shop.public.orders", name: "changes"},
	}
	for _, c := range cases {
		if got := isWanted(c.topic, c.name, "shop"); got != c.want {
			t.Errorf("topic %s, with the name %q: got %v, want %v", c.topic, c.name, got, c.want)
		}
	}
}
