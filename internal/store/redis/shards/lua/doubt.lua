doubt()
return 1
