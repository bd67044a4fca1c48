package main

func thousand(*lab) {}
