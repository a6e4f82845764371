"""Headrace"""
