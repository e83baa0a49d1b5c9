"""What did this fit learn?"""
