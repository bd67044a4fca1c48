package reader

var Claimed = Matched
