distrust()
return 1
