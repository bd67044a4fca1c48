package test

import (
	"regexp"
	"testing"
)

func TestThePatternsOfTheGuideToQueries(t *testing.T) {
	r, _ := start(t, "SELECT", "families: []")
	guide := r.readFile("../docs/queries.md")
	r.Exec(regexp.MustCompile("(?s)```sql\n(.*?)```").FindStringSubmatch(guide)[1])
	r.Exec(`INSERT INTO customers VALUES (1, 'Ann', 'Ann@Example.org'); INSERT INTO orders VALUES (5, 1, 10); INSERT INTO products VALUES (3, 7, 'Anvil', 0)`)
	file := "version: 1\nfamilies:\n"
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(guide, -1) {
		file += block[1]
	}
	_, err := r.Admin.AlterAndApply(r.Ctx(), []byte(file))
	r.Check(err)

	c := r.Client()
	for _, names := range [][3]string{{"Ann", "Anvil", "1"}, {"Bo", "Axe", "2"}} {
		products := `[{"id":3,"name":"` + names[1] + `"}]`
		r.want(c, "order:5", `{"total":10,"name":"`+names[0]+`"}`, "category:7:page:0", products, "orders-of:1", names[2],
			"search:a", products, "top-ten", products, "login:ANN@example.org", `{"id":1,"name":"`+names[0]+`"}`)
		r.commit(`UPDATE customers SET name = 'Bo'; UPDATE products SET name = 'Axe'; INSERT INTO orders SELECT max(id) + 1, 1 FROM orders`, c)
	}
	if r.flushes() > 0 {
		t.Error("a family was flushed")
	}
}
